"""Service activation against the simulated policer."""
import json
import signal
import time

import pytest

from harness import HERE, PROGRAM, ippmeter
from judging import PATIENT, SCHEMA, doubts, judged, outcome

SHORT = f"--step-duration 200ms --tmax 50ms {PATIENT}"


def y1564(link, *flags, **options):
    return judged(f"y1564 --port sim:police_burst=2ms,{link}", SHORT, *flags, **options)


def outcomes(document):
    return [(step["name"], outcome(step)) for step in document["steps"]]


def rates(step, key):
    return [stream["information_rate"][key] for stream in step["streams"]]


def test_a_cir_below_the_policer_passes_and_one_above_fails():
    below = y1564("police=20Mbps", "--name a --cir 19Mbps --duration 200ms --cir-steps 50%,100%")
    assert outcomes(below) == [("a, CIR 50%", "pass"), ("a, CIR 100%", "pass"),
                               ("performance", "pass")]
    above = y1564("police=20Mbps", "--name a --cir 21Mbps --cir-steps 50%,100%")
    assert outcomes(above) == [("a, CIR 50%", "pass"), ("a, CIR 100%", "fail")]
    assert any("performance test was left out" in note for note in above["notes"])


@pytest.mark.parametrize("police, eir, load, expected", [
    ("30Mbps", "10Mbps", 32.5e6, "pass"), ("32Mbps", "10Mbps", 32.5e6, "fail"),
    ("19Mbps", "10Mbps", 32.5e6, "fail"), ("20Mbps", "0", 25e6, "pass")])
def test_policing_holds_the_rate_between_floor_and_ceiling(police, eir, load, expected):
    step, = y1564(f"police={police}", f"--cir 20Mbps --eir {eir} --tests policing")["steps"]
    assert outcome(step) == expected
    assert rates(step, "offered_bps") == pytest.approx([load], rel=0.06)


def test_a_mix_is_counted_in_bytes_though_the_policer_favours_short_frames():
    step, = y1564("police=20Mbps", "--cir 20Mbps --eir 0 --frame-size abceg --tests policing",
                  "--max-loss 1%")["steps"]
    figures = step["streams"][0]["one_way"]
    assert figures["loss_percent"] < 15, "a fifth of the bytes is lost, but fewer of the frames"
    assert rates(step, "received_bps") == pytest.approx([20e6], rel=0.06)
    assert outcome(step) == "pass"


@pytest.mark.parametrize("link, expected", [
    ("police=20Mbps,police_excess=10Mbps,police_yellow=12", "pass"), ("drop_every=7", "fail")])
def test_colour_aware_steps_judge_green_alone(link, expected):
    document = y1564(link, "--name a --cir 20Mbps --eir 10Mbps --dscp 10 --yellow-dscp 12",
                     "--vlan 5 --pcp 3 --yellow-pcp 2 --tests eir,policing --peer reflector")
    assert outcomes(document) == [("a, EIR", expected), ("a, policing", expected)]
    green, yellow = document["steps"][1]["streams"]
    assert [(s["type_p"]["dscp"], s["type_p"]["pcp"]) for s in (green, yellow)] == [(10, 3),
                                                                                    (12, 2)]
    assert yellow["round_trip"]["lost"] > 0 and yellow["verdict"] is None


def test_services_that_pass_alone_can_fail_together():
    pipeline = {"cir": "12Mbps", "streams": [{"name": "a"}, {"name": "b"}]}
    document = y1564("police=20Mbps", "- --cir-steps 100% --duration 200ms --peer loopback",
                     input=json.dumps(pipeline))
    assert [found for _, found in outcomes(document)] == ["pass", "pass", "fail"]


def test_both_directions_run_at_once_and_are_judged_apart():
    step, = y1564("reverse_police=10Mbps", "--rx-port sim --bidirectional --name a --cir 20Mbps",
                  "--tests cir --cir-steps 100%")["steps"]
    assert [(stream["name"], stream["type_p"]["src"], outcome(stream))
            for stream in step["streams"]] == [("a", "198.18.0.1", "pass"),
                                               ("a (reverse)", "198.19.0.1", "fail")]


def test_a_stalled_sender_does_not_fail_the_service(lab, witness):
    process = lab.start(HERE, [PROGRAM], "y1564 --port sim:police=10Mbps --cir 9Mbps --tests cir",
                        "--cir-steps 100% --step-duration 2s --tmax 1s --attempts 1 --json",
                        ready="left")
    time.sleep(0.4)
    process.child.send_signal(signal.SIGSTOP)
    time.sleep(0.4)
    process.child.send_signal(signal.SIGCONT)
    assert process.wait() == 4
    document = json.loads(process.stdout)
    if "load_not_offered" in doubts(document):
        # The simulated NIC looks 100 ms ahead, so a shorter stall leaves nothing unsent.
        witness.skip_if_confirmed(100e6, "the step was over before the sender caught up")
    assert doubts(document) == ["sender_stalled"]
    assert document["steps"][0]["streams"][0]["one_way"]["lost"] > 0


def test_a_stall_is_excused_in_bytes_though_it_costs_only_the_long_frames(lab):
    process = lab.start(HERE, [PROGRAM], "y1564 --port sim:speed=25Mbps,police=10.1Mbps --json",
                        "--cir 10Mbps --eir 10kbps --frame-size aaaaaag --tests eir",
                        "--step-duration 1200ms --tmax 100ms --attempts 1", ready="left")
    time.sleep(0.2)
    process.child.send_signal(signal.SIGSTOP)
    time.sleep(0.4)
    process.child.send_signal(signal.SIGCONT)
    process.wait()
    assert outcome(json.loads(process.stdout)) != "fail"


def test_the_verdict_names_the_limits_that_no_step_judged():
    document = y1564("delay=1ms", "--cir 1Mbps --eir 1Mbps --tests eir --max-delay 1ns",
                     "--min-availability 99%")
    assert [reason.split()[1] for reason in document["verdict"]["reasons"]
            if "was not judged" in reason] == ["availability", "delay"]


def test_a_spoiled_step_is_tried_again():
    document = judged("y1564 --port sim:rx_overflow=10% --cir 10Mbps --tests cir --cir-steps 100%",
                      "--step-duration 50ms --tmax 50ms --attempts 2")
    assert "tester_drops" in doubts(document) and document["steps"][0]["attempts"] == 2


def test_an_interruption_keeps_the_finished_steps(lab):
    process = lab.start(HERE, [PROGRAM], "y1564 --name a --cir 1Mbps --cir-steps 100% --json",
                        "--duration 2h", SHORT, ready="performance, about 2 h")
    assert process.stop() == 130
    document = json.loads(process.stdout)
    SCHEMA.validate(document)
    assert not document["complete"] and "incomplete" in doubts(document)
    assert outcomes(document)[0] == ("a, CIR 100%", "pass")


def test_a_step_that_cannot_be_run_keeps_those_before_it(lab, tmp_path):
    cal = tmp_path / "cal.json"
    ippmeter("calibrate --count 1000 --rate 20000pps -o", cal)
    process = lab.start(HERE, [PROGRAM], "y1564 --cir 1Mbps --step-duration 100ms --rest 1s",
                        "--calibration", cal, "--json", ready="CIR 50%")
    cal.unlink()
    assert process.wait() == 3 and "cal.json" in process.stderr
    document = json.loads(process.stdout)
    assert document["steps"][0]["complete"] and "incomplete" in doubts(document)


def test_the_table_has_a_line_for_each_step():
    shown = ippmeter("y1564 --port sim:drop_every=2 --name a --cir 4.096Mbps --tests cir",
                     "--cir-steps 100%", SHORT, status=1).stdout
    line, = (line for line in shown.splitlines() if line.startswith("a, CIR 100%"))
    assert " 50% " in line and line.endswith("fail") and "verdict: FAIL" in shown


@pytest.mark.parametrize("flags, message", [
    ("", "cir is missing"),
    ("--cir 10Gbps", "lower it, or use longer frames"),
    ("--cir 1Mbps --tests eir", "needs an eir above 0"),
    ("--cir 1Mbps --tests latency", "not a test of y1564"),
    ("--cir 1Mbps --yellow-dscp 0", "marked like green"),
    ("--cir 1Mbps --bidirectional", "needs two ports"),
    ("--cir 1Mbps --rx-port sim --bidirectional --gateway 198.18.0.9", "--rx-gateway"),
])
def test_a_test_that_cannot_work_is_refused(flags, message):
    assert message in ippmeter("y1564", flags, status=2).stderr
