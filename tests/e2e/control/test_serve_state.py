"""The state directory: a kill and a restart, retention, a full disk, and a link that goes down."""
import signal

import pytest

from harness import wait_until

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
    assert daemon.rows("intervals") == 0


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


def test_retention_removes_the_oldest_and_no_id_comes_twice(serve):
    daemon = serve("--port sim:delay=1ms,jitter=200us --keep-runs 2 --keep-megabytes 1")
    for _ in range(3):
        daemon.result(**TINY)
    wait_until(lambda: [run["id"] for run in daemon.get("/runs")] == ["2", "3"], "two runs")
    assert daemon.rows("results") == 2

    # A busy host fills fewer intervals, so it takes a longer run to exceed the limit.
    for seconds in (1, 3, 9, 27):
        run = daemon.start(duration=f"{seconds}s", interval="1ms", rate="4000pps",
                           streams=[{}] * 12)
        wait_until(lambda: daemon.get("/runs")[-1]["ended"], "the run's end")
        if daemon.get("/runs")[-1]["disk_bytes"] > 1 << 20:
            break
    daemon.await_status(lambda status: status["storage"]["runs"] == 1, "one run")
    [kept] = daemon.get("/runs")
    assert kept["id"] == run and kept["disk_bytes"] > 1 << 20
    daemon.call("DELETE", f"/runs/{run}")
    daemon.kill()
    assert daemon.launch().start(**TINY) == str(int(run) + 1)


def test_a_full_disk_is_reported_and_loses_nothing_once_it_has_room(small_disk, serve):
    daemon = serve("--port sim:jitter=100us", state=small_disk.path / "state",
                   wrapper=small_disk.wrapper)
    before = daemon.result(**TINY)
    small_disk.fill()
    run = daemon.wait(daemon.start(procedure="calibrate", count=2000, rate="20000pps", save_as="c",
                                   interval="1ms"))

    assert (run["state"], run["stored"]) == ("finished", False) and "No space" in run["error"]
    assert run["result"]["streams"][0]["one_way"]["received"] == 2000
    assert "No space" in daemon.get("/status")["storage"]["error"]
    daemon.process.wait_for("No space")
    assert "No space" in daemon.ctl("status").stdout
    assert daemon.metrics()["ippmeter_storage_unsaved_runs"] == 1
    assert "No space" in daemon.refusal("PUT", "/calibrations/c", {"run": run["id"]}, 507)

    small_disk.empty()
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
    daemon.process.wait_for("link of port a0 is down")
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
