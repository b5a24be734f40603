"""The state directory: a kill and a restart, retention, a full disk, and a link that goes down."""
import json
import os
import shutil
import signal

import pytest

from harness import HERE, ROOT, wait_until

BRIEF = {"tmax": "50ms", "interval": "100ms"}
TINY = {"count": 5, "rate": "1000pps"}


def test_after_a_kill_finished_runs_are_whole_and_the_interrupted_one_has_its_intervals(serve):
    daemon = serve("--port sim:delay=1ms,jitter=100us,loss=5%")
    daemon.result(procedure="calibrate", count=2000, rate="20000pps", save_as="kept", **BRIEF)
    finished = daemon.get("/runs/1")
    run = daemon.start(duration="10min", rate="2000pps", calibration="kept", **BRIEF)
    waiting = daemon.start(**TINY, **BRIEF)
    seen = [event["interval"] for event in daemon.await_events(run, "interval", 4)]
    daemon.kill()
    (daemon.state / "runs/9.json.part").write_text('{"format": "ipp')
    daemon.launch()

    assert daemon.get("/runs/1") == finished
    assert [entry["name"] for entry in daemon.get("/calibrations")] == ["kept"]
    cut = daemon.get(f"/runs/{run}")
    assert (cut["state"], cut["result"]["complete"]) == ("failed", False) and "died" in cut["error"]
    assert cut["result"]["settings"]["calibration"] == "kept"
    figures = cut["result"]["streams"][0]["one_way"]
    assert figures["intervals"][:4] == seen
    for key in ("sent", "lost"):
        assert figures[key] == sum(interval[key] for interval in figures["intervals"]) > 0
    assert figures["delay_ns"]["max"] == max(i["delay_ns"]["max"] for i in figures["intervals"])
    assert figures["delay_ns"]["p99"] is None
    assert "died" in daemon.get(f"/runs/{run}/report")
    assert daemon.wait(waiting)["state"] == "finished"
    wait_until(lambda: {p.suffix
                        for p in daemon.state.glob("runs/*")} == {".run", ".json"}, "tidying")


@pytest.mark.parametrize("how, state", [(signal.SIGKILL, "failed"), (signal.SIGTERM, "stopped")])
def test_an_endless_run_resumes_with_its_changes(serve, how, state):
    daemon = serve()
    run = daemon.start(endless=True, **BRIEF)
    daemon.await_events(run, "interval")
    daemon.call("PATCH", f"/runs/{run}", {"rate": "300pps"})
    assert daemon.process.stop(how) in (0, -signal.SIGKILL)
    daemon.launch()

    resumed = daemon.await_events(run, "stream")[0]
    assert (resumed["round"], resumed["settings"]["rate"]) == (2, "300pps")
    last = daemon.get("/runs/" + daemon.get(f"/runs/{run}")["latest"])
    assert last["state"] == state and last["result"]["streams"][0]["one_way"]["intervals"]


def test_a_state_directory_of_format_1(serve, tmp_path):
    """It was left by a kill: run 1 had finished, 2 was running, and 3 was queued."""
    fixture = ROOT / "tests/fixtures/state-1"
    state = shutil.copytree(fixture, tmp_path / "state")
    (state / "runs/7.run").write_text('{"format": "ippmeter-run/2"}')
    daemon = serve(state=state)

    assert daemon.get("/runs/1/result") == json.loads((fixture / "runs/1.json").read_text())
    lines = [json.loads(line) for line in (fixture / "runs/2-1.journal").read_text().splitlines()]
    assert (daemon.get("/runs/2/result")["streams"][0]["one_way"]["intervals"]
            == [line["interval"] for line in lines[2:]] != [])
    assert daemon.wait("3")["result"]["streams"][0]["calibration"]["systematic_error_ns"] == 400
    assert "7.run" in daemon.process.stderr and (state / "runs/7.run").exists()
    assert daemon.start(**TINY) == "8"


def test_retention_removes_the_oldest_and_no_id_comes_twice(serve):
    daemon = serve("--keep-runs 2 --keep-megabytes 1")
    for _ in range(3):
        daemon.result(**TINY)
    wait_until(lambda: [run["id"] for run in daemon.get("/runs")] == ["2", "3"], "two runs")
    assert sorted(p.name for p in daemon.state.glob("runs/*.json")) == ["2.json", "3.json"]

    daemon.result(duration="400ms", interval="1ms", rate="2000pps", streams=[{}] * 4)
    wait_until(lambda: [run["id"] for run in daemon.get("/runs")] == ["4"], "one run")
    assert daemon.get("/runs")[0]["bytes"] > 1 << 20
    daemon.call("DELETE", "/runs/4")
    daemon.kill()
    assert daemon.launch().start(**TINY) == "5"


@pytest.fixture
def small_disk(tmp_path):
    if os.geteuid() != 0 or HERE.run("mount -t tmpfs -o size=1m ippm", tmp_path,
                                     status=None).returncode:
        pytest.skip("mounting a small disk needs root")
    yield tmp_path
    HERE.run("umount --lazy", tmp_path)


def test_a_full_disk_is_reported_and_loses_nothing_once_it_has_room(small_disk, serve):
    daemon = serve(state=small_disk / "state")
    before = daemon.result(**TINY)
    with pytest.raises(OSError, match="No space"):
        (small_disk / "filler").write_bytes(bytes(2 << 20))
    run = daemon.wait(daemon.start(procedure="calibrate", count=2000, rate="20000pps", save_as="c"))

    assert (run["state"], run["stored"]) == ("finished", False) and "No space" in run["error"]
    assert run["result"]["streams"][0]["one_way"]["received"] == 2000
    assert "No space" in daemon.get("/status")["storage"]["error"]
    assert "No space" in daemon.process.stderr and "No space" in daemon.ctl("status").stdout
    assert daemon.metrics()["ippmeter_storage_unsaved_runs"] == 1
    assert "No space" in daemon.refusal("PUT", "/calibrations/c", {"run": run["id"]}, 507)

    (small_disk / "filler").unlink()
    daemon.await_status(lambda status: status["storage"]["error"] is None, "the retry")
    daemon.call("PUT", "/calibrations/c", {"run": run["id"]})
    daemon.kill()
    daemon.launch()
    assert [daemon.get(f"/runs/{id}/result") for id in (1, 2)] == [before, run["result"]]


def test_a_link_that_goes_down_is_reported_and_the_daemon_goes_on(lab, serve):
    a, b = lab.pair()
    request = {"dst": "198.18.0.2", "rate": "500pps", "tmax": "500ms", "interval": "100ms"}

    def set_link(state):
        b.run("ip link set b0", state)
        for host in (a, b):  # the kernel drops what is sent before it has noticed
            wait_until(lambda: ("state UP" in host.run("ip link").stdout) == (state == "up"), state)
        daemon.await_status(lambda status: status["ports"][0]["link_up"] == (state == "up"), state)

    serve("--reflect-port b0", host=b)
    daemon = serve("--port a0", host=a)
    run = daemon.start(duration="10min", **request)
    daemon.await_events(run, "interval")
    set_link("down")
    assert daemon.metrics()['ippmeter_port_up{port="a0"}'] == 0
    assert "link of port a0 is down" in daemon.process.stderr
    result = daemon.stop(run)["result"]
    assert result["tester"]["links_down"] == 1
    assert any("went down" in warning for warning in result["warnings"])

    refused = daemon.wait(daemon.start(**request))
    assert refused["state"] == "failed" and "link of port a0 is down" in refused["error"]
    assert daemon.process.stop() == 0
    daemon.launch()
    assert "is down" in daemon.get("/ports")[0]["error"]
    set_link("up")
    assert daemon.result(count=20, **request)["streams"][0]["round_trip"]["received"] == 20


def test_an_endless_run_outlasts_its_link(serve):
    daemon = serve("--port sim:down=200ms-700ms")
    run = daemon.start(endless=True, duration="1s", rate="1000pps", **BRIEF)
    results = [daemon.get(f"/runs/{entry['id']}/result")
               for entry in daemon.await_events(run, "round", 2)]
    assert [result["streams"][0]["one_way"]["lost"] > 0 for result in results] == [True, False]
