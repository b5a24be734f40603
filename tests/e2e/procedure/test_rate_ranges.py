"""No rate is passed that the simulated link cannot carry, nor judged in the wrong direction."""
import csv

import pytest

from harness import ippmeter
from judging import judged, outcome

LENIENT = "--stall-tolerance 500ms --rest 50ms"


def test_a_throughput_that_only_a_buffer_carried_does_not_pass(tmp_path):
    capacity = 5e6 / 8 / 512
    document = judged("rfc2544 --port sim:speed=10Mbps,delay=100us,bottleneck=5Mbps,buffer=100ms",
                      "--frame-size 512 --tests latency --trial-duration 300ms --tmax 300ms",
                      LENIENT, "--min-throughput 5.3Mbps -o", tmp_path / "r.json")
    entry = document["frame_sizes"][0]
    check = entry["verdict"]["checks"][0]
    assert entry["throughput_pps"] > 1.06 * capacity and outcome(document) != "pass"
    assert check["low"] <= entry["throughput"]["delivered_pps"] + 0.001 <= 1.01 * capacity
    for name in ("r.csv", "r.html", "r.xml"):
        ippmeter("report", tmp_path / "r.json", "-o", tmp_path / name)
        assert "throughput down to" in (tmp_path / name).read_text(), name
    row = next(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert float(row["throughput_pps_low"]) == pytest.approx(check["low"], abs=0.01)
    assert list(row).index("throughput_delivered_pps") > list(row).index("shortened")


def test_the_information_rate_is_no_more_than_a_shaper_lets_out():
    step = judged("y1564 --port sim:bottleneck=15Mbps,buffer=400ms --cir 10Mbps --eir 5Mbps",
                  "--tests policing --step-duration 1s --tmax 1s --attempts 1", LENIENT)["steps"][0]
    check = step["verdict"]["checks"][-1]
    assert check["value"] == pytest.approx(15e6, rel=0.01) and check["low"] <= 15.02e6
    assert outcome(step) != "fail"


@pytest.mark.parametrize("link, forward_bps, wrong", [
    ("reverse_police=15Mbps", 16.25e6, "pass"),
    ("police=15Mbps,reverse_police=2Mbps", 15.1e6, "fail")])
def test_the_information_rate_is_that_of_the_direction_judged(link, forward_bps, wrong):
    step = judged("y1564 --peer reflector --stateful --sla-direction one_way --cir 10Mbps",
                  "--eir 5Mbps --tests policing --step-duration 1s --tmax 300ms", LENIENT,
                  "--port sim:delay=1ms," + link)["steps"][0]
    check = step["verdict"]["checks"][0]
    assert check["direction"] == "one_way" and outcome(step) != wrong
    assert check["low"] <= 1.02 * forward_bps and (check["high"] or 1e99) >= 0.98 * forward_bps
