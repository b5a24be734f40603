"""`selftest` passes sound NICs, and blames each played fault on the right check.

The links are slow and the steps short, so that a busy host can keep up."""
import csv
import json
import random
import signal
import time
import xml.etree.ElementTree as ElementTree

import jsonschema
import pytest

from harness import HERE, PROGRAM, ROOT, ippmeter, need

SCHEMA = json.loads((ROOT / "lib/result/result.schema.json").read_text())
STATUSES = {"pass": 0, "fail": 1, "inconclusive": 4}
QUICK = "--duration 200ms --rest 0s --attempts 20 --frame-size 64,1518"
LIGHT = f"{QUICK} --rate 1000pps"
PRESETS = "cx6dx cx7 e810 e830 x710 i210 i226".split()
TIMING = {"cable", "variation", "direction", "rate", "frame_size", "load", "time"}


def selftest(*arguments, host=HERE):
    done = host.ippmeter("selftest", *arguments, "--json", status=None)
    assert done.stdout, done.stderr
    document = json.loads(done.stdout)
    jsonschema.validate(document, SCHEMA)
    assert done.returncode == STATUSES[document["verdict"]["outcome"]]
    for check in document["checks"]:
        assert bool(check["cause"]) == bool(check["cure"]) == (check["outcome"] != "pass")
    return document


def having(outcome, document):
    return {check["name"]: check for check in document["checks"] if check["outcome"] == outcome}


def assert_passed(document):
    assert document["verdict"]["outcome"] == "pass", document["verdict"]["reasons"]


@pytest.mark.parametrize("nic", PRESETS)
def test_a_sound_nic_passes(nic, witness):
    document = selftest(f"--port sim:nic={nic},speed=1Gbps,delay=50ns --rx-port sim:nic={nic}",
                        "--reference-delay 50ns", LIGHT)
    if document["verdict"]["outcome"] == "inconclusive":
        witness.skip_if_confirmed(2_000_000, "software stamps left a check open")
    assert_passed(document)
    assert set(having("pass", document)) >= TIMING - {"load"} | {"loss", "tags", "rx_stamps"}
    assert [port["speed_bps"] for port in document["ports"]] == [10**9] * 2
    assert all(port["nic"] and port["driver"] for port in document["ports"])
    assert any("not filled" in note for note in document["notes"])


def test_an_ideal_nic_passes_at_line_rate_with_the_cables_delay():
    document = selftest("--port sim:speed=10Mbps,delay=321ns", QUICK)
    assert_passed(document)
    assert "load" in having("pass", document)
    assert all(abs(trial["delay_ns"]["median"] - 321) <= 3 for trial in document["trials"])
    (full,) = [trial for trial in document["trials"] if trial["name"] == "100% of 1518 bytes"]
    assert full["requested_pps"] == pytest.approx(10**7 / 8 / 1538, rel=0.001)


@pytest.mark.parametrize("nic", ["cx6dx", "e810", "x710"])
def test_a_real_nic_at_line_rate_passes_unless_the_host_stalls(nic, witness):
    """Such a NIC's wire falls idle when the host stalls, and then the line was not filled."""
    document = selftest(f"--port sim:nic={nic},speed=10Mbps", QUICK, "--attempts 2")
    witness.close()
    assert not having("fail", document), document["verdict"]["reasons"]
    assert "100% of 1518 bytes" in [trial["name"] for trial in document["trials"]]
    assert document["verdict"]["outcome"] == "pass" or witness.longest > 500_000


# The options of the simulated NIC, the check that must fail, and the others that may.
FAULTS = [
    ("loss=5%", "loss", set()),
    ("corrupt=5%", "loss", set()),
    ("mtu=1400", "loss", set()),
    ("duplicate=5%", "order", set()),
    ("swap=3", "order", set()),
    ("down=50ms-400ms", "link", {"loss", "tags"}),
    ("rx_overflow=5%", "drops", set()),
    ("missing_stamps=5%", "rx_stamps", set()),
    ("wild_stamps=5%", "rx_stamps", set()),
    ("frame_gap=40", "line_rate", set()),
    ("tx_ring=32", "line_rate", set()),
    ("stamp_bias=-30us", "cable", set()),
    ("stamp_noise=5us", "variation", TIMING),
    ("nic=none,tx_jitter=400us", "variation", TIMING),
]


@pytest.mark.parametrize("options, check, others", FAULTS, ids=[fault[0] for fault in FAULTS])
def test_a_fault_fails_its_check(options, check, others, witness):
    document = selftest(f"--port sim:{options}", LIGHT, "--tmax 500ms --attempts 4")
    failed = having("fail", document)
    if "nic=none" in options and not failed:
        # Software stamps cannot tell the fault from a stall, but the check must not pass.
        assert check not in having("pass", document)
        witness.skip_if_confirmed(1_000_000, "software stamps leave the check open")
    assert check in failed and set(failed) <= others | {check}, failed


def test_batched_arrivals_fail_rate():
    """The hold is far longer than a busy host's stalls, which could else explain it."""
    failed = having("fail", selftest("--port sim:nic=none,rx_batch=32,rx_hold=250ms", LIGHT,
                                     "--duration 600ms --frame-size 64 --attempts 1"))
    assert "rate" in failed and set(failed) <= TIMING


def test_a_slow_wire_fails_load():
    failed = having("fail", selftest("--port sim:speed=10Mbps,wire_drift=-1000", QUICK))
    assert list(failed) == ["load"]


def test_a_wrong_stamp_position_fails_frame_size(tmp_path, monkeypatch):
    profile = json.loads((ROOT / "drivers-config/sim.json").read_text())
    (tmp_path / "sim.json").write_text(json.dumps(profile | {"stamp_position": "end"}))
    monkeypatch.setenv("IPPMETER_DRIVERS_CONFIG", str(tmp_path))
    failed = having("fail", selftest("--port sim", LIGHT, "--duration 20ms"))
    assert list(failed) == ["frame_size"]
    assert failed["frame_size"]["value_ns"] == pytest.approx((1518 - 64) * 8 / 10, abs=3)


def test_a_port_that_stamps_earlier_than_the_other_fails_direction():
    document = selftest("--port sim:nic=none,tx_latency=300us --rx-port sim:nic=none", LIGHT)
    assert list(having("fail", document)) == ["direction"]
    check = having("fail", document)["direction"]
    assert check["low_ns"] <= 300_000 <= (check["high_ns"] or float("inf"))


def test_a_constant_offset_is_judged_only_against_a_known_cable():
    flags = ("--port sim:stamp_bias=200us", LIGHT, "--duration 20ms")
    unknown = selftest(*flags)
    assert_passed(unknown)
    assert any("--reference-delay" in warning for warning in unknown["warnings"])
    assert list(having("fail", selftest(*flags, "--reference-delay 10ns"))) == ["cable"]


def test_without_a_loop_it_sends_no_load():
    document = selftest("--port sim:loss=100%", QUICK)
    assert list(having("fail", document)) == ["loss"] and not having("pass", document)
    assert len(document["trials"]) == 1


def stalled(lab, port, flags):
    """Runs it while stopping the whole process for a third of the time."""
    chance = random.Random(1)
    process = lab.start(HERE, [PROGRAM], "selftest --json --port", port, flags, ready="pps of")
    while process.child.poll() is None:
        time.sleep(chance.uniform(0.01, 0.07))
        process.child.send_signal(signal.SIGSTOP)
        time.sleep(chance.uniform(0.005, 0.035))
        process.child.send_signal(signal.SIGCONT)
    return json.loads(process.stdout)


def test_stalls_fail_no_sound_nic(lab):
    document = stalled(lab, "sim:nic=x710,speed=10Mbps", f"{QUICK} --attempts 2")
    assert not having("fail", document), document["verdict"]["reasons"]
    assert "longest stall" in having("inconclusive", document)["load"]["cause"]
    assert "load_not_offered" in document["verdict"]["causes"]
    assert max(trial["attempts"] for trial in document["trials"]) == 2


def test_stalls_hide_no_fault(lab):
    """The bursts after a stall fill the NIC's batches at once."""
    document = stalled(lab, "sim:nic=none,rx_batch=4,rx_hold=8ms", f"{LIGHT} --attempts 2")
    assert "rate" not in having("pass", document)


@pytest.fixture
def looped(lab):
    host = lab.host()
    lab.cable(host, "a0", host, "b0")
    return host


def test_a_veth_pair_passes(looped):
    document = selftest("--port a0 --rx-port b0", LIGHT, host=looped)
    assert_passed(document)
    assert {"tags", "discovery", "direction", "rate"} <= set(having("pass", document))
    assert not document["simulated"] and document["ports"][0]["driver"] == "veth"


@pytest.mark.parametrize("match, check", [
    ("ether type 0x88a8", "tags"), ("icmpv6 type nd-neighbor-solicit", "discovery")])
def test_a_filter_fails_its_check(looped, match, check):
    need("nft")
    looped.run(["nft", "table netdev nic { chain out { type filter hook egress device a0 priority "
                f"0; {match} fwd to lo; }}; }}"])
    failed = having("fail", selftest("--port a0 --rx-port b0", LIGHT, "--duration 20ms",
                                     host=looped))
    assert list(failed) == [check]


def test_an_interrupted_test_is_no_pass(lab):
    process = lab.start(HERE, [PROGRAM], "selftest --json --duration 1s --rate 1000pps",
                        ready="one tag")
    process.stop()
    document = json.loads(process.stdout)
    assert not document["complete"] and document["verdict"]["outcome"] == "inconclusive"
    assert "time" in having("inconclusive", document)


def test_the_table_and_the_reports_give_cause_and_cure(tmp_path):
    path = tmp_path / "result.json"
    table = ippmeter("selftest --port sim:nic=cx7,missing_stamps=20%", LIGHT, "--duration 20ms -o",
                     path, status=1).stdout
    document = json.loads(path.read_text())
    check, port = having("fail", document)["rx_stamps"], document["ports"][0]
    for ending in ("html", "xml", "csv"):
        ippmeter("report", path, "-o", tmp_path / f"report.{ending}")
    for text in (" ".join(table.split()), (tmp_path / "report.html").read_text()):
        assert all(words in text for words in (check["cause"], check["cure"], port["nic"]))
    cases = {case.get("name"): case.find("failure")
             for case in ElementTree.parse(tmp_path / "report.xml").iter("testcase")}
    rows = {row["check"]: row for row in csv.DictReader((tmp_path / "report.csv").open())}
    assert list(cases) == list(rows) == [check["name"] for check in document["checks"]]
    assert [name for name, failure in cases.items() if failure is not None] == ["rx_stamps"]
    assert check["cure"] in cases["rx_stamps"].text
    assert rows["rx_stamps"].items() >= {"outcome": "fail", "cure": check["cure"],
                                         "port_nic": port["nic"]}.items()


def test_the_daemon_runs_it_within_the_operators_limits(serve):
    pipeline = {"procedure": "selftest", "duration": "20ms", "rest": "0s", "rate": "1000pps"}
    assert_passed(serve().result(**pipeline))
    daemon = serve("--max-rate 2000pps --allow-vlan 7")
    assert "cap" in str(daemon.refusal("POST", "/runs", pipeline | {"rate": "100%"}))
    document = daemon.result(**pipeline)
    assert "VLAN 100" in having("inconclusive", document)["tags"]["finding"]
    assert not having("fail", document)


@pytest.mark.parametrize("flags, words", [
    ("--peer reflector", "cable"), ("--vlan 5", "not a setting"), ("--count 5", "not a setting"),
    ("--max-delay 1ms", "not a setting"), ("--rate 1pps", "raise it")])
def test_bad_input(flags, words):
    assert words in ippmeter("selftest", flags, status=2).stderr
