"""Several workers and stats lcores, more of them than CPUs, and streams spread over them."""
import json
import signal

import pytest

from harness import PROGRAM, ippmeter, result, wait_until
from network import add_rule, counted, routed

CROWD = "--workers 4 --stats-lcores 3"


@pytest.mark.parametrize("flags", ["--rate max", "--rate 2Mpps --burst 1",
                                   "--rate 1Mpps --schedule periodic --frame-size 64,128,570"])
def test_a_spread_stream_loses_and_reorders_nothing(flags):
    done = result("run --port net_ring0 --spread 7 --count 300001 --interval 50ms --tmax 60s",
                  CROWD, flags)

    stream, = done["streams"]
    figures = stream["one_way"]
    assert (figures["sent"], figures["timed"]) == (300001, 300001)
    assert (figures["lost"], figures["reordered"], figures["duplicates"]) == (0, 0, 0)
    assert sum(interval["received"] for interval in figures["intervals"]) == 300001
    assert sum(entry["count"] for entry in figures["histogram"]) == 300001
    assert stream["schedule"]["not_sent"] == done["tester"]["foreign"] == 0
    assert stream["type_p"]["spread"] == 7


def test_shards_give_the_figures_of_one_stats_lcore(tmp_path):
    """The simulated link is seeded and keeps scheduled times, so its delays repeat exactly."""
    pipeline = tmp_path / "three.json"
    pipeline.write_text(json.dumps({
        "port": "sim:delay=1ms,loss=2%,seed=5", "count": 2000, "schedule": "periodic",
        "rate": "10kpps", "seed": 9,
        "streams": [{"frame_size": 64, "spread": 5}, {"frame_size": 512}, {"frame_size": 1000}]}))

    one, three = (result("run", pipeline, "--stats-lcores", count)["streams"] for count in (1, 3))

    for alone, sharded, size in zip(one, three, (64, 512, 1000)):
        for key in ("sent", "received", "lost", "reordered"):
            assert alone["one_way"][key] == sharded["one_way"][key]
        assert sharded["one_way"]["sent"] == 2000 and 15 < sharded["one_way"]["lost"] < 80
        assert abs(sharded["one_way"]["delay_ns"]["median"] - 1e6 - size * 0.8) < 3


def test_fewer_packets_than_strands():
    figures = result("run --port net_ring0 --spread 8 --count 3", CROWD)["streams"][0]["one_way"]

    assert (figures["sent"], figures["received"]) == (3, 3)


def test_strands_cross_a_router_from_consecutive_ports(lab):
    a, router, b = routed(lab)
    add_rule(router, "out", "forward", "udp sport 50002 numgen inc mod 10 == 5 counter drop")
    add_rule(router, "back", "forward", "udp dport 50001 numgen inc mod 20 == 5 counter drop")
    add_rule(router, "strands", "prerouting", "udp sport 50000-50003 counter")
    add_rule(router, "complaints", "forward", "meta l4proto icmp counter")
    lab.start(b, [PROGRAM], "reflect --port b0", ready="ready")

    stream = a.result("run --port a0 --dst 198.19.0.1 --src-port 50000 --spread 4 --count 400",
                      "--rate 500pps --stateful --stats-lcores 2")["streams"][0]

    assert [counted(router, name) for name in ("strands", "out", "back", "complaints")] == [
        400, 10, 5, 0]
    assert [stream[way]["lost"] for way in ("one_way", "reverse", "round_trip")] == [10, 5, 15]
    assert stream["round_trip"]["reordered"] == 0


def test_an_interrupted_spread_stream_adds_up(lab):
    a, b = lab.pair()
    add_rule(b, "seen", "prerouting", "udp dport 862 counter")
    lab.start(b, [PROGRAM], "reflect --port b0", ready="ready")
    run = lab.start(a, [PROGRAM], "run --port a0 --dst 198.18.0.2 --spread 5 --rate 500pps --json",
                    "--duration 100s --interval 100ms --stats-lcores 3")
    wait_until(lambda: counted(b, "seen") > 200 or run.child.poll() is not None, "packets")

    assert run.stop(signal.SIGINT) == 130, run.stderr
    figures = json.loads(run.stdout)["streams"][0]["round_trip"]
    assert figures["lost"] == figures["reordered"] == 0
    assert figures["sent"] + figures["undecided"] == counted(b, "seen")
    assert sum(interval["received"] for interval in figures["intervals"]) == figures["sent"]


@pytest.mark.parametrize("flags, cause", [
    ("--singletons unwritten.bin", "singletons"), ("--trunc 1s", "trunc"),
    ("--protocol icmp", "ICMP"), ("--src-port 65534", "UDP ports"),
    ("--rate 0.001pps --duration 10ms", "a packet an hour")])
def test_what_cannot_be_spread_is_refused(flags, cause, tmp_path):
    assert cause in ippmeter("run --spread 4", flags, status=2, cwd=tmp_path).stderr
