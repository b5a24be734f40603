"""Simulated NICs with a real one's ways, from the command line. The sweep of loads, sizes and
speeds is in tests/unit/port/test_sweep.c."""
import pytest

from analyzing import warned
from harness import ippmeter, result

FULL_LOAD = "--schedule periodic --rate 100% --frame-size 1518 --count 2000 --tmax 200ms"
LINE_PPS = 100e6 / 8 / 1538
TRUE_DELAY = 10_000 + 1518 * 80  # nanoseconds, at 100 Mbit/s


def at_full_load(options):
    document = result(f"run --port sim:delay=10us,speed=100Mbps,horizon=1s,{options}", FULL_LOAD)
    return document, document["streams"][0]


@pytest.mark.parametrize("nic, step", [("cx6dx,wire_drift=100", 500), ("cx7,wire_drift=-100", 0),
                                       ("e830,wire_drift=-100", 128)])
def test_full_load_is_offered_and_truly_timed(nic, step):
    document, stream = at_full_load(f"nic={nic}")
    delays = stream["one_way"]["delay_ns"]
    assert [delays["min"], delays["max"]] == pytest.approx([TRUE_DELAY] * 2, abs=step + 5)
    assert stream["one_way"]["timed"] == 2000 and document["tester"]["tx_backlogs"] == 0
    assert 0.999 * LINE_PPS < stream["schedule"]["requested_pps"] < 0.9998 * LINE_PPS


def test_a_wide_gap_is_named_as_the_reason_for_less_load():
    document, stream = at_full_load("frame_gap=100")
    assert warned(document, "no more than 94.59% of line rate, since it leaves a wider gap")
    assert stream["one_way"]["delay_ns"]["max"] == pytest.approx(TRUE_DELAY, abs=5)


def test_a_queue_in_the_nic_is_warned_of():
    document = result("run --port sim:nic=none,speed=10Mbps,wire_drift=-100000 --schedule periodic",
                      "--rate 100% --frame-size 1518 --count 300 --tmax 200ms")
    assert document["tester"]["tx_backlogs"] > 0 and warned(document, "queued inside the NIC")
    assert document["streams"][0]["tester"]["sent_untimed"] > 0


def test_the_wait_in_an_x710_is_in_e():
    document = result("calibrate --port sim:nic=x710 --rate 20000pps --count 1000 --tmax 200ms")
    calibration = document["streams"][0]["calibration"]
    assert calibration["e_ns"] > calibration["budget"]["rx_resolution_ns"] >= 32_000
    assert warned(document, "holds arrivals for up to 32us")


def test_a_calibration_holds_for_its_fec(tmp_path):
    load = "--port sim --link-speed 25Gbps --rate 20000pps --count 500 --tmax 100ms"
    ippmeter("calibrate --fec rs", load, "-o", tmp_path / "rs.json")
    for fec in "rs", "off":
        document = result("run --fec", fec, load, "--calibration", tmp_path / "rs.json")
        path = document["streams"][0]["path"]
        assert (path["fec"], path["link_speed_bps"]) == (fec, 25 * 10**9)
        assert bool(warned(document, 'FEC was "rs" and is now "off"')) == (fec == "off")


def test_the_daemons_runs_keep_its_link_speed_and_fec(serve):
    daemon = serve("--port sim --link-speed 25Gbps --fec rs")
    path = daemon.result(count=5, rate="1000pps", tmax="100ms")["streams"][0]["path"]
    assert (path["fec"], path["link_speed_bps"]) == ("rs", 25 * 10**9)


@pytest.mark.parametrize("flag, status, words", [("--link-speed 50%", 2, "is not a speed"),
                                                 ("--link-speed 1Gbps", 3, "does not take"),
                                                 ("--fec rs", 3, "FEC is unknown")])
def test_a_link_that_cannot_be_forced_is_refused(flag, status, words):
    assert words in ippmeter("run --port net_ring0 --count 1", flag, status=status).stderr


@pytest.mark.parametrize("flag, source", [("", "scheduled"), ("--loopback", "software")])
def test_a_loopback_does_not_hold_frames_for_a_scheduler(flag, source):
    report = result("reflect --port sim:nic=cx6dx --duration 10ms", flag)
    assert report["timestamps"]["tx"] == source
