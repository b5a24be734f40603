"""The benchmarks against simulated devices, whose true figures follow from their options."""
import json

import pytest

from harness import HERE, PROGRAM, ippmeter
from judging import PATIENT, SCHEMA, doubts, judged, outcome

SHORT = f"--trial-duration 100ms --tmax 50ms {PATIENT}"


def rfc2544(link, *flags):
    document = judged(f"rfc2544 --port sim:{link}", SHORT, *flags)
    return document, document["frame_sizes"][0]


def test_throughput_is_the_policers_rate():
    document, entry = rfc2544("speed=100Mbps,police=40Mbps,police_burst=1ms",
                              "--frame-size 500 --tests throughput --min-throughput 39Mbps")
    assert entry["throughput_pps"] == pytest.approx(10000, rel=0.03)
    assert entry["theoretical_pps"] == pytest.approx(1e8 / 8 / 520)
    assert entry["throughput"]["limited_by"] == "device" and outcome(document) == "pass"
    assert document["shortened"] and entry["latency"] is entry["frame_loss"] is None


def test_the_slower_direction_sets_the_throughput_and_can_fail_it():
    document, entry = rfc2544("speed=100Mbps,reverse_police=20Mbps,reverse_police_burst=1ms",
                              "--rx-port sim --bidirectional --frame-size 500 --tests throughput",
                              "--resolution 5% --min-throughput 30Mbps")
    assert entry["throughput_pps"] == pytest.approx(5000, rel=0.06) and outcome(document) == "fail"


@pytest.mark.parametrize("flags, frames", [("", -1), ("--latency-definition bit-forwarding", 0),
                                           ("--latency-definition rfc7679", 1)])
def test_latency_by_each_definition(flags, frames):
    """The simulated path passes each bit on after its delay, as a cut-through device does."""
    _, entry = rfc2544("speed=100Mbps,delay=1ms", "--frame-size 1000 --rate 10% --tests latency",
                       "--latency-duration 100ms", flags)
    assert entry["throughput"]["limited_by"] == "max_rate"
    assert entry["latency"]["min_ns"] == pytest.approx(1e6 + frames * 80000, abs=100)


def test_the_loss_curve_goes_on_until_two_trials_lose_nothing():
    _, entry = rfc2544("speed=100Mbps,police=75%,police_burst=200us",
                       "--frame-size 256 --tests frame_loss")
    assert [point["load_percent"] for point in entry["frame_loss"]] == [100, 90, 80, 70, 60]
    assert [point["loss_percent"] for point in entry["frame_loss"]] == pytest.approx(
        [25, 100 - 7500 / 90, 100 - 7500 / 80, 0, 0], abs=0.5)


def test_back_to_back_frames_show_the_buffer():
    """Of a burst at twice the device's rate, every other frame stays in its buffer of 20."""
    _, entry = rfc2544("speed=100Mbps,bottleneck=12500pps,buffer=20", "--frame-size 480",
                       "--tests back_to_back --max-burst 2.5ms --repetitions 2 --resolution 5%")
    bursts = entry["back_to_back"]
    assert bursts["searches"] == pytest.approx([40, 40], abs=1) and bursts["limited_by"] == "device"
    assert bursts["buffer_time_ns"] == pytest.approx(20 / 25000 * 1e9, rel=0.07)


def test_a_tester_that_drops_frames_says_that_it_was_the_limit():
    document = judged("rfc2544 --port sim:speed=100Mbps,rx_limit=20000pps --frame-size 256",
                      "--tests throughput --trial-duration 50ms --tmax 50ms --resolution 10%",
                      "--attempts 1")
    entry, = document["frame_sizes"]
    assert entry["throughput"]["limited_by"] == "tester" and doubts(document)
    assert entry["throughput"]["lossy_pps"] is None and entry["throughput_pps"] < 21000
    assert any("the tester was the limit" in warning for warning in document["warnings"])


def test_a_tester_that_is_too_slow_says_that_it_was_the_limit():
    done = ippmeter("rfc2544 --port sim:speed=400Gbps --frame-size 64 --tests throughput",
                    "--trial-duration 100ms --attempts 1 --resolution 50%", status=4)
    assert "THE TESTER" in done.stdout and "(shortened)" in done.stdout


def test_a_dead_path_has_no_throughput_and_no_pass():
    document, entry = rfc2544("speed=10Mbps,loss=100%", "--frame-size 512 --tests latency")
    assert entry["throughput_pps"] == 0 and entry["latency"] is None
    assert doubts(document) == ["empty_sample"]


def test_a_reflectors_longer_replies_cap_the_load():
    document, entry = rfc2544("speed=10Mbps", "--peer reflector --frame-size 64 --tests throughput")
    assert entry["throughput_pps"] == pytest.approx(1e7 / 8 / (87 + 20))
    assert any("answers with 87 bytes" in warning for warning in document["warnings"])


def test_the_standard_sizes_are_tested_and_an_interruption_keeps_those_finished(lab):
    process = lab.start(HERE, [PROGRAM], "rfc2544 --rate 1000pps --tests throughput --json",
                        "--trial-duration 300ms", ready="256 bytes, throughput at 1kpps, about")
    assert process.stop() == 130
    document = json.loads(process.stdout)
    SCHEMA.validate(document)
    assert document["settings"]["streams"][0]["frame_size"] == [64, 128, 256, 512, 1024, 1280, 1518]
    assert [entry["frame_size"] for entry in document["frame_sizes"]][:2] == [64, 128]
    assert not document["complete"] and doubts(document)
