"""`calibrate` and --calibration, on the simulated NIC with known faults and over veth pairs."""
import csv
import json
import random
import signal
import time

import pytest

from analyzing import warned
from harness import HERE, PROGRAM, ippmeter, result

LOAD = "--schedule periodic --rate 50000pps --count 2000"
SLOW = "--schedule periodic --rate 5000pps --count 500"
ON_THE_WIRE = 102  # nanoseconds, of the default 128 bytes at 10 Gbit/s
INSTRUMENT = "--port sim:stamp_bias=400ns,stamp_noise=50ns"


def found(document, direction=None):
    calibration = document["streams"][0]["calibration"]
    return calibration["directions"][direction] if direction else calibration


def delays(path):
    with path.open() as rows:
        return [int(row["delay_ns"]) for row in csv.DictReader(rows)]


def assert_adds_up(figures):
    budget = dict(figures["budget"])
    del budget["reference_delay_ns"], budget["serialisation_ns"]
    assert budget["host_ns"] == max(map(abs, figures["random_error_ns"]))
    assert figures["e_ns"] == sum(budget.values())
    assert figures["e_ns"] == budget["host_ns"] + figures["clock_uncertainty_ns"]


@pytest.fixture(scope="module")
def cable(tmp_path_factory):
    path = tmp_path_factory.mktemp("calibration") / "cable.json"
    table = ippmeter("calibrate", INSTRUMENT + ",delay=25ns,seed=1 --reference-delay 25ns", LOAD,
                     "-o", path, "--singletons", path.with_suffix(".csv")).stdout
    return path, json.loads(path.read_text()), table


def test_the_figures_are_those_of_rfc_7679(cable):
    path, document, table = cable
    ranked = sorted(delays(path.with_suffix(".csv")))
    median = (ranked[999] + ranked[1000]) // 2
    figures = found(document)
    assert figures["systematic_error_ns"] == median - 25 - ON_THE_WIRE == pytest.approx(400, abs=5)
    assert figures["random_error_ns"] == [ranked[49] - median, ranked[1949] - median]
    assert figures["random_error_ns"] == pytest.approx([-47.5, 47.5], abs=5)
    assert_adds_up(figures)
    assert f"e = ± {figures['e_ns']}ns (95%)" in table and "serialisation 102ns" in table
    assert not warned(document, "reference_delay")


@pytest.mark.parametrize("nic, second_port, sources", [
    ("scheduled", False, ("scheduled", "hardware")),
    ("latch,tx_latency=3us,tx_jitter=1us", False, ("latched", "hardware")),
    ("scheduled", True, ("scheduled", "hardware")),
])
def test_the_true_delay_lies_within_e(tmp_path, nic, second_port, sources):
    chance = random.Random(nic + str(second_port))
    within = total = 0
    for seed in range(4):
        bias, noise = chance.randint(-3000, 3000), chance.randint(10, 100)
        path_delay = chance.randint(10**5, 10**7)
        port = (f"--port sim:nic={nic},drift={chance.randint(-200, 200)},stamp_bias={bias}ns,"
                f"stamp_noise={noise}ns")
        flags = [LOAD, f"--rx-port sim:drift={chance.randint(-200, 200)}" if second_port else ""]
        calibration = result(f"calibrate {port},seed={seed},delay=5us --reference-delay 5us",
                             *flags, "-o", tmp_path / "c.json")
        figures = found(calibration)
        assert abs(figures["systematic_error_ns"] - bias) <= figures["clock_uncertainty_ns"] + 10
        assert_adds_up(figures)

        stream = result(f"run {port},seed={seed + 100},delay={path_delay}ns", *flags,
                        "--calibration", tmp_path / "c.json", "--singletons",
                        tmp_path / "s.csv")["streams"][0]
        assert (stream["timestamps"]["tx"], stream["timestamps"]["rx"]) == sources
        e = stream["calibration"]["e_ns"]
        assert e < (noise + 10 if sources[0] == "scheduled" and not second_port else 20_000)
        offset = stream["calibration"]["systematic_error_ns"] + path_delay + ON_THE_WIRE
        errors = [abs(delay - offset) for delay in delays(tmp_path / "s.csv")]
        within += sum(error <= e for error in errors)
        total += len(errors)
    assert total == 8000 and within >= 0.95 * total


def test_software_stamps_add_the_hosts_own_delay_to_the_bias(tmp_path):
    """A host that stalls differently in two runs has another e, so one run's packets are used."""
    document = result("calibrate --port sim:nic=none,drift=80,stamp_bias=30us,stamp_noise=1us",
                      SLOW, "-o", tmp_path / "c.json", "--singletons", tmp_path / "s.bin")
    figures = found(document)
    assert document["streams"][0]["timestamps"] == {"tx": "software", "rx": "software"}
    assert 29_000 <= figures["systematic_error_ns"] <= 31_000 + figures["e_ns"]
    corrected = result("analyze", tmp_path / "s.bin", "--calibration", tmp_path / "c.json",
                       "--percentiles 2.5,97.5")["streams"][0]
    for percentile in ("p2_5", "p97_5"):
        error = corrected["one_way"]["delay_ns"][percentile] - ON_THE_WIRE
        assert abs(error) <= corrected["calibration"]["e_ns"]


@pytest.mark.parametrize("load, on_the_wire", [
    ("--rate 2000pps --port sim:nic=none", ON_THE_WIRE),
    ("--rate max --port sim:nic=none,speed=10Mbps", 1000 * ON_THE_WIRE)])
def test_stalls_widen_the_e_of_software_stamps(lab, tmp_path, load, on_the_wire):
    flags = f"--schedule periodic {load}"
    before = found(result("calibrate --count 400", flags, "-o", tmp_path / "c.json"))
    run = lab.start(HERE, [PROGRAM], "run --count 2000 --json", flags + ",delay=15ms",
                    "--calibration", tmp_path / "c.json", "--singletons", tmp_path / "s.csv")
    while run.child.poll() is None:
        for how, seconds in ((signal.SIGSTOP, 0.02), (signal.SIGCONT, 0.01)):
            run.child.send_signal(how)
            time.sleep(seconds)
    document = json.loads(run.stdout)
    assert warned(document, "e is widened by") or before["e_ns"] > 10**7
    offset = before["systematic_error_ns"] + 15 * 10**6 + on_the_wire
    errors = [abs(delay - offset) for delay in delays(tmp_path / "s.csv")]
    assert sum(error <= found(document)["e_ns"] for error in errors) >= 1900


@pytest.mark.parametrize("nic", ["scheduled", "latch", "none"])
def test_a_longer_frame_takes_its_serialisation_time_longer(nic):
    """At 10 Mbit/s the difference is 1.2 ms, which the least delay shows with any stamps."""
    # A software stamp waits for the worker, which a busy host can hold up for 60 packets in a row.
    count = 1000 if nic == "none" else 60
    least = [result(f"run --port sim:nic={nic},speed=10Mbps,drift=100 --schedule periodic",
                    f"--rate 500pps --count {count} --frame-size", size)["streams"][0]["one_way"]
             ["delay_ns"]["min"] for size in (64, 1518)]
    tolerance = {"scheduled": 3, "latch": 2000, "none": 100_000}[nic]
    assert least[1] - least[0] == pytest.approx((1518 - 64) * 800, abs=tolerance)


def test_the_error_of_a_clocks_rate_grows_with_the_path(cable):
    path, document, _ = cable
    stream = result("run", INSTRUMENT + ",delay=700ms", LOAD, "--calibration", path)["streams"][0]
    assert stream["calibration"]["conditions_match"]
    assert stream["calibration"]["e_ns"] > found(document)["e_ns"] + 10
    assert abs(stream["one_way"]["delay_ns"]["median"] - 700 * 10**6 - ON_THE_WIRE) <= \
        stream["clock"]["rate_ns"] + 10


def test_one_way_and_round_trip_errors_are_found_apart(tmp_path):
    flags = (INSTRUMENT + ",far_hold=50us,delay=1us", "--peer reflector", LOAD)
    document = result("calibrate", *flags, "--reference-delay 1us --clock-error 2us -o",
                      tmp_path / "c.json")
    for direction, bias, sync in (("one_way", 400, True), ("reverse", 400, True),
                                  ("round_trip", 800, False)):
        figures = found(document, direction)
        assert figures["systematic_error_ns"] == pytest.approx(bias, abs=8)
        assert (figures["budget"]["clock_sync_ns"] >= 2000) == sync
        assert_adds_up(figures)

    applied = result("run", *flags, "--clock-error 5us --calibration", tmp_path / "c.json")
    assert found(applied, "one_way")["e_ns"] >= 7000 > 200 > found(applied, "round_trip")["e_ns"]


def test_unsynchronized_clocks_leave_only_the_round_trip(tmp_path):
    flags = (INSTRUMENT + ",far_offset=-5ms,far_unsynchronized", "--peer reflector", LOAD)
    document = result("calibrate", *flags, "-o", tmp_path / "c.json")
    assert found(document, "one_way") is None and found(document, "reverse") is None
    assert found(document)["systematic_error_ns"] == pytest.approx(800, abs=8)
    assert warned(document, "--clock-error")
    table = ippmeter("run", *flags, "--calibration", tmp_path / "c.json").stdout
    row = next(line for line in table.splitlines() if "error of a delay" in line)
    assert row.count("uncalibrated") == 2 and row.endswith("(95%)")


@pytest.mark.parametrize("flags", ["--count 399", "--count 450 --port sim:missing_stamps=50%"])
def test_too_few_packets_give_no_conclusion(tmp_path, flags):
    document = result("calibrate --rate 50000pps", flags, "-o", tmp_path / "c.json", status=4)
    assert found(document) is None and warned(document, "at least 400")
    assert "inconclusive" in ippmeter("run --calibration", tmp_path / "c.json", status=2).stderr


@pytest.mark.parametrize("flags, difference", [
    (INSTRUMENT + ",delay=1ms,loss=1% --tmax 100ms --rate 60000pps", None),
    (INSTRUMENT + " --frame-size 1518", "frame_size was 128 and is now 1518"),
    (INSTRUMENT + " --rate 200000pps", "the rate was 50000 pps and is now 200000 pps"),
    (INSTRUMENT + ",speed=1Gbps", "speed in bit/s was 10000000000 and is now 1000000000"),
    (INSTRUMENT + " --protocol stamp", 'protocol was "twamp" and is now "stamp"'),
    (INSTRUMENT + " --burst 2", "burst was"),
    (INSTRUMENT + " --rx-port sim", "rx_port was"),
    ("--port sim:stamp_bias=1us,stamp_noise=50ns", "port was sim:stamp_bias=400ns"),
])
def test_other_conditions_are_named(cable, flags, difference):
    rate = "" if "--rate" in flags else "--rate 50000pps"
    document = result("run --count 200", rate, flags, "--calibration", cable[0])
    applied = found(document)
    assert applied["systematic_error_ns"] == found(cable[1])["systematic_error_ns"]
    assert applied["conditions_match"] == (difference is None)
    assert [difference in text for text in applied["differences"]] == [True] * bool(difference)
    assert warned(document, "may not hold") == bool(difference)


def test_a_calibration_holds_in_one_direction_of_a_cable(tmp_path):
    flags = ("--port sim:drift=5 --rx-port sim:drift=-5", LOAD)
    result("calibrate", *flags, "-o", tmp_path / "c.json")
    assert warned(result("run --reverse", *flags, "--calibration", tmp_path / "c.json"),
                  "port was sim:drift=5 and is now sim:drift=-5")


def test_the_load_of_other_streams_is_a_condition(cable, tmp_path):
    (tmp_path / "three.json").write_text(json.dumps({"streams": [{}, {}, {}]}))
    document = result("run", tmp_path / "three.json", INSTRUMENT, LOAD, "--calibration", cable[0])
    assert warned(document, "the load of all streams was 50000 pps and is now 150000 pps")


def test_the_latch_shows_when_hsource_has_outgrown_e(tmp_path):
    result("calibrate --port sim:nic=latch", LOAD, "-o", tmp_path / "c.json")
    document = result("run --port sim:nic=latch,tx_jitter=200us", SLOW, "--calibration",
                      tmp_path / "c.json")
    assert warned(document, "the send stamps alone now vary by")


@pytest.mark.parametrize("flags, words", [
    ("run --timestamps software --calibration {}", "same stamp sources"),
    ("run --peer loopback --calibration {}", "same --peer"),
    ("run --port net_ring0 --calibration {}", "simulated port"),
    ("calibrate --calibration {}", "not a setting of the procedure calibrate"),
    ("calibrate --loopback --reference-delay 10ns", "no cable"),
    ("calibrate --loopback --rx-port sim", "inside one port"),
    ("calibrate --rx-port net_ring0", "two of a kind"),
])
def test_what_cannot_hold_is_refused(cable, flags, words):
    assert words in ippmeter(flags.format(cable[0]), "--count 1", status=2).stderr


def test_one_pipeline_makes_the_calibration_that_it_names(tmp_path):
    (tmp_path / "test.json").write_text(json.dumps({"calibration": str(tmp_path / "c.json")}))
    ippmeter("calibrate", tmp_path / "test.json", LOAD, "-o", tmp_path / "c.json")
    assert found(result("run", tmp_path / "test.json", LOAD))["conditions_match"]


def test_a_loopback_says_what_it_covered(tmp_path):
    port = INSTRUMENT + ",delay=1ms"
    document = result("calibrate --loopback", port, LOAD, "-o", tmp_path / "c.json")
    assert found(document)["systematic_error_ns"] == pytest.approx(400, abs=8)
    assert warned(document, "covers only the simulated NIC")
    assert warned(result("run", port, LOAD, "--calibration", tmp_path / "c.json"),
                  "it was a loopback, which covered only")
    assert "not the NIC" in result("calibrate --loopback --port net_null0",
                                   LOAD)["streams"][0]["path"]["loopback"]


def test_a_sweep_finds_where_the_tester_drops(tmp_path, witness):
    """The NIC takes 100,000 frames a second, and the line carries fewer of 1518 bytes."""
    port = "--port sim:stamp_bias=300ns,rx_limit=100000pps,speed=1Gbps,horizon=50ms"
    flags = (port, "--schedule periodic")
    table = ippmeter("calibrate --sweep", *flags, "--reference-delay 0 --rate 50000pps",
                     "--duration 20ms --tmax 20ms -o", tmp_path / "c.json", timeout=600).stdout
    document = json.loads((tmp_path / "c.json").read_text())
    limits = {limit["frame_size"]: limit for limit in document["tester_limits"]}
    assert list(limits) == [64, 128, 512, 1518]
    steps = {(step["frame_size"], step["load_percent"]): step for step in document["sweep"]}
    assert all(abs(found(step)["systematic_error_ns"] - 300) <= 2
               for step in steps.values() if found(step))
    assert table.count(" 90% ") == sum(load == 90 for _, load in steps)
    assert all((limit["lossless_pps"] or 0) <= 101_000 for limit in limits.values())

    exact = [size for size in limits if not warned(document, f"stalling with frames of {size} ")]
    if not exact:
        # A sweep calls a tenth of a trial a stall.
        witness.skip_if_confirmed(2e6, "no search was exact")
    for size in exact:
        limit = limits[size]
        assert [load for of, load in steps if of == size] == [10, 50, 90]
        if size == 1518:
            assert limit["drops_at_pps"] is None and "no rate that it can send" in table
        else:
            assert 94_000 < limit["lossless_pps"] < limit["drops_at_pps"] < 106_100
            assert f"{limit['drops_at_pps']:.0f}pps" in table

    size = exact[0]
    run = ("run", *flags, "--count 50 --tmax 20ms --calibration", tmp_path / "c.json",
           "--frame-size", size, "--rate")
    within = result(*run, steps[size, 50]["streams"][0]["schedule"]["requested_pps"])
    assert found(within)["tester_limit"] == limits[size] and not warned(within, "at calibration")
    assert found(within)["conditions_match"] or not found(steps[size, 50])
    beyond = result(*run, "max")
    assert warned(beyond, "at calibration") == bool(limits[size]["drops_at_pps"])
    assert found(beyond)["tester_limit_exceeded"] == bool(limits[size]["drops_at_pps"])


def test_over_a_veth_pair_the_kernel_stamps_both_ends(lab, tmp_path):
    host = lab.host()
    lab.cable(host, "a0", host, "a1")
    flags = ("--port a0 --rx-port a1", SLOW)
    document = host.result("calibrate", *flags, "-o", tmp_path / "c.json")
    stream = document["streams"][0]
    assert stream["timestamps"] == {"tx": "kernel", "rx": "kernel"}
    assert found(document)["systematic_error_ns"] == int(stream["one_way"]["delay_ns"]["median"])
    assert_adds_up(found(document))
    assert found(host.result("run", *flags, "--calibration",
                             tmp_path / "c.json"))["conditions_match"]

    sent = host.run("cat /sys/class/net/a0/statistics/tx_packets").stdout
    looped = host.result("calibrate --port a0 --loopback", SLOW)
    assert found(looped)["packets"] == 500 and warned(looped, "not the NIC or its driver")
    assert int(host.run("cat /sys/class/net/a0/statistics/tx_packets").stdout) < int(sent) + 50


def test_between_two_hosts_each_states_its_clock_error(lab):
    a, b = lab.pair()
    lab.start(b, [PROGRAM], "reflect --port b0 --clock-error 40us", ready="ready")
    document = a.result("calibrate --port a0 --dst 198.18.0.2 --clock-error 10us", SLOW)
    peer = document["streams"][0]["path"]["peer_clock"]
    assert peer["synchronized"] and peer["error_estimate_ns"] >= 40_000
    assert found(document,
                 "one_way")["budget"]["clock_sync_ns"] >= 10_000 + peer["error_estimate_ns"]
    assert found(document, "round_trip")["budget"]["clock_sync_ns"] == 0
    assert document["clock"]["source"] == "user"
