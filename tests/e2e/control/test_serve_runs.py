"""Runs through the daemon's API: queueing, events, changes, rounds, calibrations and `ctl`."""
import collections
import datetime
import json
import signal
import xml.etree.ElementTree as ElementTree

import pytest

import harness
import network
from harness import HERE, PROGRAM, ippmeter, wait_until

LINK = "sim:delay=1ms,jitter=100us,loss=2%"
BRIEF = {"tmax": "50ms", "interval": "100ms"}


def instant(text):
    return datetime.datetime.fromisoformat(text[:26]).timestamp()


def test_a_run_gives_what_the_command_gives_and_its_events_add_up(serve):
    daemon = serve("--port", LINK)
    request = {"count": 600, "rate": "2000pps", "seed": 5, "max_loss": "0.1%", **BRIEF}
    run = daemon.start(**request)
    events = list(daemon.events(run))
    result = daemon.get(f"/runs/{run}")["result"]
    figures = result["streams"][0]["one_way"]

    direct = harness.result(f"run --port {LINK} --count 600 --rate 2000pps --seed 5 --tmax 50ms")
    for key in ("sent", "received", "lost"):
        assert figures[key] == direct["streams"][0]["one_way"][key] > 0
    assert abs(figures["delay_ns"]["mean"] -
               direct["streams"][0]["one_way"]["delay_ns"]["mean"]) < 99
    assert result["verdict"]["outcome"] == "fail"

    assert [kind for kind, _, _ in events] == ["stream", *["interval"] * (len(events) - 2), "end"]
    assert [(data["interval"]["sent"], data["interval"]["delay_ns"]) for _, data, _ in events[1:-1]
            ] == [(interval["sent"], interval["delay_ns"]) for interval in figures["intervals"]]
    assert list(daemon.events(run, headers={"Last-Event-ID": events[1][2]})) == events[2:]

    assert daemon.get(f"/runs/{run}/result") == result
    saved = daemon.folder / "result.json"
    saved.write_text(json.dumps(result))
    for ending in ("html", "xml", "csv"):
        ippmeter("report", saved, "-o", daemon.folder / f"r.{ending}")
        assert (daemon.get(f"/runs/{run}/report?format={ending}").encode()
                == (daemon.folder / f"r.{ending}").read_bytes())
    again = daemon.result(**result["settings"])
    assert again["streams"][0]["one_way"]["lost"] == figures["lost"]
    assert "operator" in daemon.refusal("POST", "/runs", result["settings"] | {"fec": "rs"})

    daemon.call("DELETE", f"/runs/{run}", status=204)
    assert "no run" in daemon.refusal("GET", f"/runs/{run}", status=404)
    assert (daemon.rows("results"), daemon.rows("intervals")) == (1, 0)


def test_runs_wait_their_turn(serve):
    daemon = serve()
    first = daemon.start(duration="10min", **BRIEF)
    second, third = (daemon.start(count=20, rate="500pps") for _ in range(2))
    daemon.await_status(lambda s: s["progress"] and s["progress"]["streams"][0]["received"], "it")
    assert [run["state"] for run in daemon.get("/runs")] == ["running", "queued", "queued"]
    assert len(daemon.get("/runs?limit=0")) == 3
    assert daemon.get(f"/runs/{first}")["progress"]["streams"][0]["sent"] > 0
    assert "stop it first" in daemon.refusal("DELETE", f"/runs/{first}", status=409)
    assert "no result yet" in daemon.refusal("GET", f"/runs/{first}/report", status=409)

    daemon.call("PATCH", f"/runs/{third}", {"dscp": "EF"})
    assert (daemon.stop(second)["state"], daemon.get(f"/runs/{second}")["result"]) == ("stopped",
                                                                                       None)
    stopped = daemon.stop(first)
    assert (stopped["state"], stopped["result"]["complete"]) == ("stopped", False)
    assert daemon.wait(third)["result"]["streams"][0]["type_p"]["dscp"] == 46
    assert "has ended" in daemon.refusal("PATCH", f"/runs/{third}", {"dscp": 1}, 409)


@pytest.mark.parametrize("peer", ["self", "reflector"])
def test_changes_lose_and_repeat_no_packet_in_flight(serve, peer):
    """200 ms of packets are on the link at each change, and none may be lost."""
    daemon = serve("--port sim:delay=200ms")
    run = daemon.start(duration="10min", peer=peer, tmax="450ms", interval="100ms", rate="5000pps",
                       streams=[{"name": "a"}, {"name": "b"}])
    daemon.await_events(run, "stream", 2)
    for change in ({"rate": "20000pps"}, {"max_delay": "1ms"}, {"frame_size": 9000, "dscp": "EF"}):
        daemon.call("PATCH", f"/runs/{run}", {"name": "a", **change})
    for change, named in (({"ttl": 3}, "ttl cannot change"), ({"rate": "fast"}, "rate"),
                          ({"name": "c", "dscp": 1}, "no stream 'c'"), ({}, "nothing to change"),
                          ({"rate": "99Gbps"}, "lower the rate")):
        assert named in daemon.refusal("PATCH", f"/runs/{run}", change)
    daemon.await_events(run, "interval", where=lambda data: data["entry"] == 4)

    result = daemon.stop(run)["result"]
    own = [stream for stream in result["streams"] if stream["name"] == "a"]
    assert len(result["streams"]) == 5
    assert [(s["schedule"]["requested_pps"], s["type_p"]["frame_size"], s["type_p"]["dscp"])
            for s in own] == [(5000, 128, 0), *[(20000, 128, 0)] * 2, (20000, 9000, 46)]
    assert [s["tf"] for s in own[:-1]] == [s["t0"] for s in own[1:]]
    assert [s["verdict"] and s["verdict"]["outcome"] for s in own[:3]] == [None, None, "fail"]
    for stream in result["streams"]:
        figures = stream["round_trip"] or stream["one_way"]
        assert figures["sent"] == figures["received"] > 0
        assert figures["duplicates"] == figures["reordered"] == stream["tester"]["foreign"] == 0
    assert result["tester"]["foreign"] == 0
    assert [(s["round_trip"] or s["one_way"])["undecided"] for s in own[:2]] == [0, 0]


def test_packets_that_a_stop_leaves_in_flight_are_not_foreign(serve):
    daemon = serve("--port sim:delay=700ms")
    run = daemon.start(duration="10min", rate="5000pps")
    daemon.await_events(run, "stream")
    daemon.call("PATCH", f"/runs/{run}", {"rate": "50000pps"})
    daemon.await_status(lambda s: s["progress"] and s["progress"]["streams"][:1]
                        and s["progress"]["streams"][0]["pending"] > 10000, "packets in flight")
    assert daemon.stop(run)["result"]["tester"]["foreign"] == 0


def test_the_wire_agrees_with_the_entries_of_a_changed_run(lab, serve):
    a, b = lab.pair()
    for name, rule in (("before", "ip dscp 0 ip length 110"), ("after",
                                                               "ip dscp 46 ip length 482")):
        network.add_rule(b, name, "input", f"udp dport 862 {rule} counter")
    far = serve("--port b0 --reflect-port b0", host=b)
    near = serve("--port a0", host=a)
    run = near.start(dst="198.18.0.2", duration="10min", rate="500pps", tmax="2s")
    near.await_status(lambda s: s["progress"] and s["progress"]["streams"][:1]
                      and s["progress"]["streams"][0]["received"] > 50, "replies")
    near.call("PATCH", f"/runs/{run}", {"rate": "1000pps", "dscp": "EF", "frame_size": 500})
    wait_until(lambda: network.counted(b, "after") > 100, "the change")

    entries = [stream["round_trip"] for stream in near.stop(run)["result"]["streams"]]
    on_the_wire = [network.counted(b, "before"), network.counted(b, "after")]
    assert [entry["sent"] + entry["undecided"] for entry in entries] == on_the_wire
    assert [entry["lost"] + entry["duplicates"] for entry in entries] == [0, 0]
    far.await_status(lambda s: s["reflector"]["counters"]["reflected"] == sum(on_the_wire), "it")


def test_a_daemon_reflects_while_it_tests(lab, serve):
    """One reflects on its test port, and the other on a port of its own."""
    a, b = lab.pair()
    shared = serve("--port a0 --reflect-port a0", host=a)
    apart = serve("--port sim --reflect-port b0 --reflect-udp-port 8620", host=b)
    busy = apart.start(duration="10min")
    own = shared.start(dst="198.18.0.2", dst_port=8620, duration="10min", rate="200pps")
    shared.await_events(own, "stream")

    probe = b.result("run --port b0 --dst 198.18.0.1 --count 50 --rate 500pps")
    assert probe["streams"][0]["round_trip"]["received"] == 50
    figures = shared.stop(own)["result"]["streams"][0]["round_trip"]
    assert figures["received"] == figures["sent"] > 0
    assert shared.metrics()['ippmeter_reflector_events_total{reason="reflected"}'] == 50
    assert apart.get(f"/runs/{busy}")["state"] == "running"
    assert [(p["name"], p["tests"]) for p in apart.get("/ports")] == [("sim", True), ("b0", False)]
    assert "not a port" in apart.refusal("POST", "/runs", {"port": "b0", "dst": "198.18.0.1"})
    assert "reflector" in shared.refusal("POST", "/runs", {
        "procedure": "calibrate",
        "loopback": True
    })


def test_an_endless_run_has_rounds_without_a_gap(serve):
    daemon = serve("--port sim:delay=20ms")
    run = daemon.start(endless=True, duration="1s", schedule="periodic", rate="1000pps",
                       max_delay="30ms", **BRIEF)
    rounds = daemon.await_events(run, "round", 2)
    results = [daemon.get(f"/runs/{entry['id']}/result") for entry in rounds]
    assert [(entry["parent"], entry["round"]) for entry in rounds] == [(run, 1), (run, 2)]
    assert results[0]["tf"] == results[1]["t0"]
    for result in results:
        assert result["complete"] and result["verdict"]["outcome"] in ("pass", "inconclusive")
        assert result["streams"][0]["one_way"]["received"] == 1000

    stopped = daemon.stop(run)
    stored = [daemon.get(f"/runs/{r['id']}/result") for r in daemon.get("/runs") if r["parent"]]
    assert (stopped["state"], stopped["rounds"]) == ("stopped", len(stored))
    assert (daemon.metrics()
            ['ippmeter_stream_sent_packets_total{stream="stream1",direction="one_way"}'] == sum(
                result["streams"][0]["one_way"]["sent"] for result in stored))


def test_only_the_first_entry_waits_for_a_random_start(serve):
    daemon = serve()
    run = daemon.start(duration="10min", schedule="periodic", rate="1000pps", start_window="1min",
                       **BRIEF)
    daemon.await_events(run, "stream")
    daemon.call("PATCH", f"/runs/{run}", {"dscp": "EF"})
    first = daemon.await_events(run, "interval", where=lambda data: data["entry"] == 1)[0]
    assert first["interval"]["sent"] > 0
    assert first["interval"]["start"] == daemon.await_events(run, "stream", 2)[1]["t0"]


def test_a_run_repeats_on_its_schedule(serve):
    daemon = serve()
    run = daemon.wait(daemon.start(every="1s", times=2, count=10, rate="1000pps"))
    rounds = [entry for entry in daemon.get("/runs") if entry["parent"]]
    assert (run["state"], [entry["state"] for entry in rounds]) == ("finished", ["finished"] * 2)
    assert instant(rounds[1]["started"]) >= instant(run["created"]) + 1
    for request, named in (({"times": 2}, "needs every"), ({"every": "1s", "endless": True}, "one"),
                           ({"endless": True, "count": 5}, "without a count"),
                           ({"endless": True, "spread": 2}, "spread")):
        assert named in daemon.refusal("POST", "/runs", request)


def test_a_round_that_failed_is_not_hidden_by_one_that_passed(serve):
    daemon = serve()
    request = {"every": "1s", "count": 10, "rate": "1000pps", "max_delay": "1ns"}
    # Other runs hold the ports before each round, so that the change comes between the two.
    first = daemon.start(duration="10min")
    run = daemon.start(**request, times=2)
    blocker = daemon.start(duration="10min")
    daemon.stop(first)
    daemon.await_events(blocker, "stream")
    daemon.call("PATCH", f"/runs/{run}", {"max_delay": "1s"})
    daemon.stop(blocker)

    assert "2 rounds: 1 pass, 1 fail" in daemon.ctl("watch", run, status=1).stderr
    ended = daemon.get(f"/runs/{run}")
    assert ended["result"]["verdict"]["outcome"] == "pass"
    assert ended["verdicts"] == {"pass": 1, "fail": 1, "inconclusive": 0}
    assert " fail " in daemon.ctl("runs").stdout.splitlines()[2]

    run = daemon.start(**request | {"every": "1h", "max_delay": "1s"})
    daemon.await_events(run, "round")
    daemon.stop(run)
    daemon.ctl("watch", run, status=130)


def test_named_calibrations(serve):
    daemon = serve("--port sim:delay=1ms,stamp_bias=1500us,stamp_noise=20ns")
    taking = {"procedure": "calibrate", "count": 2000, "rate": "20000pps"}
    looped = daemon.start(**taking, loopback=True)
    assert daemon.wait(looped)["result"]["streams"][0]["path"]["loopback"]
    daemon.call("PUT", "/calibrations/loop", {"run": looped}, 204)
    found = daemon.result(**taking, reference_delay="1ms", save_as="cable")["streams"][0]
    assert abs(found["calibration"]["systematic_error_ns"] - 1_500_000) < 30
    assert [entry["name"] for entry in daemon.get("/calibrations")] == ["cable", "loop"]

    run = daemon.start(calibration="cable", count=500, rate="20000pps", name="m", **BRIEF)
    result = daemon.wait(run)["result"]
    assert result["settings"]["calibration"] == "cable"
    assert abs(result["streams"][0]["one_way"]["delay_ns"]["median"] - 1_000_102) < 30
    assert (daemon.await_events(run, "interval")[0]["e_ns"]
            == result["streams"][0]["calibration"]["e_ns"] > 0)
    bucket = 'ippmeter_stream_delay_seconds_bucket{stream="m",direction="one_way",le="%s"}'
    assert [daemon.metrics()[bucket % bound] for bound in ("0.001", "0.002")] == [0, 500]

    assert "calibrate" in daemon.refusal("PUT", "/calibrations/x", {"run": run})
    assert daemon.get("/calibrations/cable")["procedure"] == "calibrate"
    daemon.call("DELETE", "/calibrations/cable", status=204)
    assert "none is stored" in daemon.refusal("POST", "/runs", {"calibration": "cable"})


def test_a_dpdk_device_is_reopened_as_runs_need_it(serve):
    daemon = serve("--port net_ring0")
    for request in ({"rate": "0.1%"}, {"frame_size": 4000}, {"frame_size": 4000},
                    {"procedure": "calibrate", "loopback": True}, {}):
        result = daemon.result(**{"count": 100, "rate": "10000pps", **request})
        assert result["streams"][0]["one_way"]["received"] == 100


def test_the_document_describes_every_setting_that_a_client_may_give(serve):
    daemon = serve()
    schemas = daemon.openapi["components"]["schemas"]
    every = json.loads(ippmeter("generate schema").stdout)["properties"]
    assert set(every) - set(schemas["Pipeline"]["properties"]) == {
        "singletons", "key_file", "control_address", "workers", "stats_lcores", "cpus", "eal",
        "series", "link_speed", "fec"
    }, "class a new setting in client_settings.c"
    assert {"rate", "frame_size", "dscp", "max_loss"} < set(schemas["Change"]["properties"])
    operations = [
        op["operationId"] for item in daemon.openapi["paths"].values() for op in item.values()
    ]
    assert max(collections.Counter(operations).values()) == 1
    assert daemon.get("/registry") == harness.result("metrics")
    assert ({entry["name"] for entry in daemon.get("/pipelines")}
            == {path.stem for path in harness.ROOT.glob("pipelines/*.json")} - {"rfc8912-tcp"})


def test_ctl(lab, serve, tmp_path):
    daemon = serve("--port sim:delay=1ms", tcp=True)
    done = daemon.ctl("run demo --duration 200ms --max-delay 1us -o", tmp_path / "r.json", status=1)
    assert "voice" in done.stdout and "video one_way: sent" in done.stderr
    assert json.loads((tmp_path / "r.json").read_text()) == daemon.get("/runs/1/result")
    daemon.ctl("report 1 -o", tmp_path / "r.xml")
    assert ElementTree.parse(tmp_path / "r.xml").find(".//failure") is not None
    daemon.ctl("watch 1", status=1)

    run = daemon.ctl("start --endless --description", ["day and night"]).stdout.strip()
    daemon.await_events(run, "stream")
    daemon.ctl("change", run, "--rate 300pps")
    assert f"run {run} is running" in daemon.ctl("status").stdout
    remote = ("ctl --url", daemon.url, "--token-file", daemon.token_file)
    assert harness.result(*remote, "show", run)["request"]["rate"] == "300pps"
    assert "stopped" in daemon.ctl("stop", run).stdout
    assert "day and night (simulated) (incomplete) (round 1 of run 2)" in daemon.ctl("runs").stdout
    daemon.ctl("delete", run)

    daemon.ctl("run --procedure calibrate --count 2000 --rate 20000pps --save-as one")
    daemon.ctl("save-calibration two 4")
    daemon.ctl("delete-calibration one")
    assert daemon.ctl("calibrations").stdout.startswith("two, taken")
    assert "link up" in daemon.ctl("ports").stdout

    client = lab.start(HERE, [PROGRAM], "ctl run --duration 10min --json --socket", daemon.socket,
                       ready="begins")
    assert client.stop(signal.SIGINT) == 130
    assert json.loads(client.stdout)["complete"] is False

    for words, named in (("strat", "did you mean 'start'"), ("stop", "usage"),
                         ("show 99", "no run"), ("start --rate fast", "rate"), ("status --rate 1",
                                                                                "usage"),
                         ("report 1", "-o FILE"), ("start --singletons x", "singletons")):
        assert named in daemon.ctl(words, status=2).stderr
    assert "ippmeter serve" in ippmeter("ctl status --socket", tmp_path / "no", status=3).stderr
