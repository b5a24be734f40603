"""Ranges and verdicts on paths whose true figures are known, though the tester sees only a part."""
import pytest

from analyzing import warned
from harness import result
from judging import doubts, judged, outcome, table
from network import FAR, start_peer
from registry import MS, instant, nanoseconds, rows_of

STATEFUL = "--peer reflector --stateful --schedule periodic"


def check_of(document):
    return document["streams"][0]["verdict"]["checks"][0]


def holds(check, truth):
    return ((check["low"] is None or check["low"] <= truth)
            and (check["high"] is None or truth <= check["high"]))


def test_lost_replies_do_not_fail_a_lossless_forward_path():
    document = judged("run --port sim:delay=1ms,jitter=30ms,reverse_jitter=0ms,reverse_loss=60%",
                      STATEFUL, "--rate 1000pps --count 600 --tmax 100ms --seed 5",
                      "--sla-direction one_way --max-loss 0.2%")
    assert check_of(document)["low"] == 0 and outcome(document) != "fail"
    assert document["warnings"]


def test_a_delay_does_not_pass_on_the_few_replies_that_came_back():
    link = "--port sim:delay=1ms,bottleneck=1Mbps,buffer=1s"
    flags = (STATEFUL, "--rate 1200pps --count 1500 --tmax 1s --seed 1",
             "--max-delay 20ms --sla-direction one_way")
    truth = judged("run", link, *flags)["streams"][0]["one_way"]["delay_ns"]["mean"]
    assert truth == pytest.approx(144 * MS, rel=0.1)
    document = judged("run", link + ",reverse_drop=48-1497", *flags)
    stream = document["streams"][0]
    assert stream["one_way"]["delay_ns"]["mean"] < 20 * MS and holds(check_of(document), truth)
    assert "replies_missing" in doubts(document)
    assert stream["ranges"]["one_way"]["not_timed"] == 1450
    assert sum("not in the delay figures" in text for text in document["warnings"]) == 1


def test_a_round_trip_that_loses_half_fails_both_directions_together():
    document = judged("run --port sim:delay=1ms,outage=500ms", STATEFUL, "--rate 1000pps",
                      "--duration 1s --tmax 500ms --max-loss 1% --sla-direction both --seed 1")
    assert document["streams"][0]["round_trip"]["loss_percent"] == pytest.approx(50, abs=5)
    assert outcome(document) == "fail"


def test_late_replies_are_not_charged_to_the_way_out_by_a_clock_that_is_ahead():
    document = judged("run --port sim:delay=1ms,reverse_jitter=200ms,far_offset=10s,"
                      "far_unsynchronized", STATEFUL, "--tmax 100ms --rate 1000pps --count 500",
                      "--max-loss 1% --sla-direction one_way --seed 1")
    stream = document["streams"][0]
    assert stream["round_trip"]["loss_percent"] > 40 and not stream["one_way"]["lost"]
    assert check_of(document)["low"] == 0 and outcome(document) != "fail"


def test_the_noise_of_stamps_does_not_fail_a_path_without_variation(tmp_path):
    flags = "--rate 10000pps --count 5000 --tmax 500ms --port sim:stamp_noise=10us"
    result("calibrate", flags, "--seed 1 -o", tmp_path / "c.json")
    document = judged("run", flags + ",delay=1ms --seed 2 --max-pdv 300ns --calibration",
                      tmp_path / "c.json")
    assert check_of(document)["value"] > 10_000 and check_of(document)["low"] == 0
    assert "error_bar" in doubts(document)


def test_a_reflectors_tick_is_named_and_does_not_fail_the_path(lab):
    near, far = lab.pair()
    start_peer(lab, far, "coarse_reflector.py", FAR[4])
    document = judged("run --port a0 --dst", FAR[4], "--rate 500pps --count 500 --tmax 1s",
                      "--max-pdv 5ms --pdv-statistic p50", host=near)
    check = check_of(document)
    assert check["low"] <= max(0, check["value"] - 19 * MS) and outcome(document) != "pass"
    assert check["high"] >= check["value"] + 19 * MS
    assert sum("ticks of" in text for text in document["warnings"]) == 1


def test_an_unsynchronized_reflector_is_no_other_condition(tmp_path):
    flags = ("--port sim:stamp_noise=50ns,far_offset=-5ms,far_unsynchronized --peer reflector",
             "--schedule periodic --rate 10000pps --count 1000")
    result("calibrate", *flags, "-o", tmp_path / "c.json")
    document = judged("run", *flags, "--max-delay 1s --calibration", tmp_path / "c.json")
    calibration = document["streams"][0]["calibration"]
    assert calibration["conditions_match"] and not calibration["differences"]
    assert not warned(document, "other conditions")
    assert "other conditions" not in " ".join(document["verdict"]["reasons"])


@pytest.mark.parametrize("delays, limit, plain, with_confidence", [
    # Clopper-Pearson at 95%: 8 of 1000 give 0.35% to 1.57%, and 12 give 0.62% to 2.09%.
    ([None if n % 125 == 60 else 100 for n in range(1000)], "--max-loss 1%", "pass", None),
    ([None if n % 84 == 40 else 100 for n in range(1000)], "--max-loss 1%", "fail", None),
    ([None if n % 125 == 60 else 100 for n in range(1000)], "--max-loss 3%", "pass", "pass"),
    ([None if n % 84 == 40 else 100 for n in range(1000)], "--max-loss 0.2%", "fail", "fail"),
    # Each of 1 to 1000 us once, so the median is 500.5 us, give or take about 31 us.
    ([1 + n * 387 % 1000 for n in range(1000)], "--delay-statistic median --max-delay 505us",
     "pass", None),
    ([1 + n * 387 % 1000 for n in range(1000)], "--delay-statistic median --max-delay 495us",
     "fail", None),
])
def test_confidence_leaves_a_narrow_verdict_open(tmp_path, delays, limit, plain, with_confidence):
    path = tmp_path / "t.csv"
    path.write_text(table(delays))
    assert outcome(judged("analyze", path, limit)) == plain
    document = judged("analyze", path, limit, "--confidence 95%")
    if with_confidence:
        assert outcome(document) == with_confidence
    else:
        assert doubts(document) == ["sampling_error"]


def test_the_registry_has_no_negative_delay():
    entries = judged("run --metric 12 --port sim:delay=1ms,far_offset=-5ms,far_unsynchronized",
                     "--peer reflector --count 10")["streams"][0]["metrics"]
    delays = [entry for entry in entries if entry["id"] in (12, 13, 14, 15)]
    assert [(entry["value"], entry["time_offset"]) for entry in delays] == [(None, None)] * 4


def test_a_periodic_entrys_t0_is_its_first_packet(tmp_path):
    document = judged("run --metric 1 --port sim:delay=1ms --peer reflector --count 10 --seed 1",
                      "--singletons", tmp_path / "s.csv")
    entry = document["streams"][0]["metrics"][0]
    first = instant(rows_of(tmp_path / "s.csv")[0]["time"])
    assert instant(entry["parameters"]["T0"]) == first > instant(document["t0"])
    low, high = map(nanoseconds, entry["range"])
    assert entry["e"] is None and low <= nanoseconds(entry["value"]) <= high
