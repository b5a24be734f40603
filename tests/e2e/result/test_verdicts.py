"""Verdicts of `run` and `analyze`, and each cause of an inconclusive one."""
import json
import signal
import time

import pytest

from analyzing import FIXTURES
from harness import HERE, PROGRAM, ippmeter, wait_until
from judging import doubts, judged, outcome, table

BRIEF = "--count 1000 --rate 20000pps --schedule periodic --tmax 500ms"


def analyzed(delays, limits, rate=100):
    return judged("analyze -", limits, input=table(delays, rate))


def offered(*arguments, load=BRIEF):
    """Runs again while the host stalls the sender."""
    for _ in range(10):
        document = judged(*arguments, load)
        if not {"load_not_offered", "sender_stalled"} & set(document["verdict"]["causes"]):
            break
    return document


def stalled(lab, tmp_path, flags, seconds, *signals):
    """A run that is held up once it has been sending for a while."""
    record = tmp_path / "stalled.csv"
    record.unlink(missing_ok=True)
    run = lab.start(HERE, [PROGRAM], "run --schedule periodic --json --singletons", record, flags)
    wait_until(lambda: record.exists() and record.stat().st_size > 100, "the first singletons")
    run.child.send_signal(signal.SIGSTOP)
    time.sleep(seconds)
    for how in (*signals, signal.SIGCONT):
        run.child.send_signal(how)
    run.wait()
    return json.loads(run.stdout)


def checks(document):
    return document["streams"][0]["verdict"]["checks"]


@pytest.mark.parametrize("limits, expected", [
    ("", None),
    ("--max-delay 500.5us", "pass"),
    ("--max-delay 500.499us", "fail"),
    ("--max-delay 900us --delay-statistic p90", "pass"),
    ("--max-delay 899us --delay-statistic p90", "fail"),
    ("--max-pdv 998us", "pass"),
    ("--max-pdv 997us", "fail"),
    ("--max-pdv 998us --pdv-statistic max", "fail"),
    ("--max-loss 20%", "pass"),
    ("--max-loss 19.99%", "fail"),
    ("--max-delay 1s --max-loss 0.1%", "fail"),
])
def test_a_figure_at_its_limit_passes_and_one_beyond_fails(limits, expected):
    assert outcome(analyzed([*range(1, 1001), *[None] * 250], limits)) == expected


def test_a_verdict_says_that_it_is_uncalibrated_after_its_failures():
    text = table([100] * 99 + [None])
    verdict = judged("analyze - --max-delay 1ms --max-loss 0%", input=text)["verdict"]
    assert verdict["calibrated"] is False and verdict["failures"] == 1
    assert [reason.split(":")[0] for reason in verdict["reasons"]] == ["stream1", "uncalibrated"]
    shown = ippmeter("analyze - --max-delay 1ms", input=text).stdout
    assert "verdict: PASS\n  - uncalibrated" in shown


def test_a_limit_within_the_error_bar_is_inconclusive(tmp_path):
    cal, run = tmp_path / "cal.json", tmp_path / "run.bin"
    ippmeter("calibrate --port sim:stamp_noise=10us", BRIEF, "-o", cal)
    ran = offered("run --port sim:stamp_noise=10us,delay=1ms", "--max-delay 1ms",
                  "--calibration", cal, "--singletons", run)
    assert doubts(ran) == ["error_bar"] and ran["verdict"]["calibrated"]
    assert judged("analyze", run)["verdict"] == ran["verdict"]

    stream = ran["streams"][0]
    mean, e = stream["one_way"]["delay_ns"]["mean"], stream["calibration"]["e_ns"]
    assert 9000 < e < 11000
    outcomes = [outcome(judged("analyze", run, f"--max-delay {round(mean + offset)}ns"))
                for offset in (-e - 2, -e + 2, e - 2, e + 2)]
    assert outcomes == ["fail", "inconclusive", "inconclusive", "pass"]


def test_a_load_that_was_not_offered_is_inconclusive():
    document = judged("run --port sim:speed=400Gbps --rate 100% --frame-size 64 --duration 100ms",
                      "--schedule periodic --max-delay 1s")
    assert "load_not_offered" in doubts(document)


def test_a_stream_cannot_pass_beside_a_load_that_was_not_offered():
    streams = [{"name": "probe", "reverse": True, "rate": "1000pps", "max_delay": "1s"},
               {"name": "bulk", "rate": "90%", "frame_size": 64}]
    document = judged("run - --port sim:speed=400Gbps --rx-port sim --duration 100ms",
                      "--schedule periodic", input=json.dumps({"streams": streams}))
    assert "load_not_offered" in doubts(document)


def test_what_was_due_just_before_a_stop_does_not_void_a_fail(lab, tmp_path, witness):
    claims = []
    for _ in range(10):
        document = stalled(lab, tmp_path, "--port sim:nic=none,delay=2ms --rate 20000pps "
                           "--duration 1h --max-delay 1us", 0.01, signal.SIGINT)
        stream = document["streams"][0]
        stall, wait = document["tester"]["longest_stall_ns"], stream["clock"]["rx_wait_ns"]["min"]
        if stall < 40e6 and wait < 1e6:
            assert stream["schedule"]["not_sent"] == 0
            assert outcome(document) == "fail"
            return
        claims.append(stall - 10e6 if stall >= 40e6 else wait)  # the test's own stop is 10 ms
    witness.skip_if_confirmed(min(claims), "no run was stopped only briefly")


@pytest.mark.parametrize("link, limits", [
    ("nic=none", "--max-delay 30ms --delay-statistic max"),
    ("nic=none", "--max-loss 0% --tmax 100ms"),
    ("horizon=10ms,police=25Mbps,police_burst=30ms", "--max-loss 0% --tmax 100ms")])
def test_a_stalled_tester_does_not_fail_the_path(lab, tmp_path, link, limits):
    """The path takes 20 ms and can carry the load. A stall makes packets seem slow or later than
    Tmax, and ends in a burst that a policer cuts."""
    document = stalled(lab, tmp_path,
                       f"--port sim:delay=20ms,{link} --rate 20000pps --count 15000 {limits}", 0.2)
    assert outcome(document) != "fail"


@pytest.mark.parametrize("missing, limits, expected", [
    ("2%", "--max-delay 1ms", "pass"),
    ("2%", "--max-delay 1ms --delay-statistic p95", "pass"),
    ("2%", "--max-delay 150ns --delay-statistic p99", "inconclusive"),
    ("2%", "--max-delay 150ns --delay-statistic max", "inconclusive"),
    ("2%", "--max-delay 1ns --delay-statistic max", "fail"),
    ("50%", "--max-delay 150ns", "inconclusive"),
    ("50%", "--max-loss 0%", "pass"),
])
def test_missing_stamps_weigh_on_a_delay(missing, limits, expected):
    """The link takes about 100 ns. Software bounds an unstamped packet, but never that closely."""
    document = offered(f"run --port sim:missing_stamps={missing},seed=1", limits)
    assert outcome(document) == expected
    assert expected != "inconclusive" or doubts(document) == ["stamps_missing"]


def test_a_few_periodic_packets_are_the_whole_load():
    document = offered("run --rate 10pps --schedule periodic --duration 350ms --seed 1",
                       "--max-loss 0%", load="")
    assert outcome(document) == "pass"
    assert document["streams"][0]["schedule"]["achieved_pps"] < 9


@pytest.mark.parametrize("link, expected", [("rx_overflow=5%", "inconclusive"),
                                            ("rx_overflow=5%,drop_every=10", "fail")])
def test_loss_that_the_testers_drops_explain_is_inconclusive(link, expected):
    document = offered(f"run --port sim:{link}", "--max-loss 1%")
    assert outcome(document) == expected and checks(document)[0]["value"] > 1
    assert expected == "fail" or doubts(document) == ["tester_drops"]


@pytest.mark.parametrize("far", ["far_unsynchronized", "far_offset=-5ms"])
def test_a_one_way_limit_needs_synchronized_clocks(far, tmp_path):
    run = tmp_path / "run.bin"
    document = offered(f"run --port sim:delay=1ms,{far} --peer reflector",
                       "--max-delay 1s --sla-direction one_way --singletons", run)
    assert doubts(document) == ["clocks"]
    assert checks(document)[0]["low"] is checks(document)[0]["high"] is None
    assert outcome(judged("analyze", run, "--sla-direction round_trip")) == "pass"


def test_each_direction_is_judged_on_its_own():
    document = offered("run --port sim:delay=1ms,reverse_delay=3ms --peer reflector",
                       "--max-delay 2ms --sla-direction both")
    assert [(check["direction"], check["outcome"]) for check in checks(document)] == [
        ("one_way", "pass"), ("reverse", "fail")]


def test_loss_of_unknown_direction_is_held_against_neither():
    document = offered("run --port sim:reverse_drop_every=10,far_stateless --peer reflector",
                       "--max-loss 1% --sla-direction one_way")
    assert doubts(document) == ["direction_unknown"]


def test_losses_of_unknown_direction_may_have_arrived():
    """Of 1000 requests, 10 are lost and the last 900 arrive, but get no reply through."""
    document = offered("run --port sim:drop=1-10,reverse_drop=90-999 --peer reflector",
                       "--max-loss 5% --sla-direction one_way")
    assert doubts(document) == ["direction_unknown"] and checks(document)[0]["low"] == 1


@pytest.mark.parametrize("delays, limits, expected", [
    ([5] * 999, "--max-loss 0.1%", "inconclusive"),
    ([5] * 1000, "--max-loss 0.1%", "pass"),
    ([5, None] + [5] * 500, "--max-loss 0.1%", "inconclusive"),
    ([5, None] * 50, "--max-loss 0.1%", "fail"),
    ([5] * 999, "--max-pdv 1ms", "inconclusive"),
    ([5] * 1000, "--max-pdv 1ms", "pass"),
    ([5] * 99 + [5000], "--max-pdv 1ms", "inconclusive"),
    ([5] * 10 + [5000] * 90, "--max-pdv 1ms", "fail"),
    ([5, 5], "--max-delay 1s", "inconclusive"),
    ([5] * 900, "--min-availability 1%", "inconclusive"),
])
def test_too_few_packets_support_no_pass(delays, limits, expected):
    document = analyzed(delays, limits)
    assert outcome(document) == expected
    assert expected != "inconclusive" or doubts(document) == ["too_few_packets"]


def test_an_empty_sample_never_passes():
    assert doubts(analyzed([None] * 50, "--max-delay 1s --max-pdv 1s")) == ["empty_sample"]
    assert outcome(analyzed([None] * 50, "--max-delay 1s --max-loss 50%")) == "fail"


@pytest.mark.parametrize("seconds, unavailable", [
    ("." * 20 + "x" * 9 + "." * 71, 0),
    ("." * 20 + "x" * 10 + "." * 70, 10),
    ("." * 20 + "x" * 10 + "." * 9 + "x" + "." * 60, 20),
    ("." * 20 + "h" * 30 + "." * 50, 0),
    ("." * 70 + "x" * 30, 30),
])
def test_an_outage_takes_ten_severely_errored_seconds(seconds, unavailable):
    kinds = {".": [5] * 4, "h": [5, None] * 2, "x": [5, None, None, None]}
    document = analyzed([d for kind in seconds for d in kinds[kind]], "--min-availability 95%", 4)
    assert checks(document)[0]["value"] == 100 - unavailable
    assert outcome(document) == ("fail" if unavailable else "pass")


def test_a_run_that_may_end_in_an_outage_is_inconclusive():
    assert doubts(analyzed([5] * 95 + [None] * 5, "--min-availability 99%", 1)) == [
        "seconds_unknown"]


def test_a_record_that_is_cut_short_cannot_pass(tmp_path):
    (tmp_path / "cut.bin").write_bytes((FIXTURES / "singletons-1.bin").read_bytes()[:-10])
    assert "incomplete" in doubts(judged("analyze", tmp_path / "cut.bin", "--max-loss 100%"))
