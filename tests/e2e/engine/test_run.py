"""`run` on the simulated link, whose true delays and losses are known by construction.

A count of packets is exact however the host stalls, and a duration is not, so most give a count."""
import csv
import json
import math

import pytest

from analyzing import counts, warned
from harness import ROOT, ippmeter, result

MS = 10**6
ON_THE_WIRE = 102  # nanoseconds, of the default 128 bytes at 10 Gbit/s
STEADY = "--schedule periodic --rate 1000pps"
SHORTENED = {
    "measure": "--count 3 --seed 1",
    "calibrate": "--count 1000",
    "y1564": "--tests cir --cir-steps 100% --step-duration 100ms --attempts 1",
    "rfc2544": "--tests throughput --frame-size 1518 --trial-duration 20ms --resolution 10%",
}


def simulate(link, *flags, **options):
    document = result(f"run --port sim:{link}", *flags, **options)
    assert document["simulated"] and document["complete"]
    return document, document["streams"][0]


def assert_constant(direction, nanoseconds):
    """Stamps pass through a fitted clock and the NTP form, and each may round."""
    delays = direction["delay_ns"]
    assert [delays["min"], delays["max"]] == pytest.approx([nanoseconds] * 2, abs=30)


def test_delay_runs_from_the_first_bit_out_to_the_last_bit_in(tmp_path):
    (tmp_path / "sizes.json").write_text(json.dumps(
        {"streams": [{"frame_size": size} for size in (64, 1518, 2047, 2049, 9000)]}))
    document, _ = simulate("delay=1ms,speed=1Gbps", tmp_path / "sizes.json", STEADY, "--count 20")
    for stream in document["streams"]:
        assert counts(stream["one_way"]) == (20, 20, 0)
        assert_constant(stream["one_way"], MS + 8 * stream["type_p"]["frame_size"])


@pytest.mark.parametrize("tmax, lost", [("3s", 0), ("400ms", 100)])
def test_packets_in_flight_at_the_end_get_their_tmax(tmax, lost):
    document, stream = simulate("delay=500ms", "--schedule periodic --count 100 --tmax", tmax)
    assert counts(stream["one_way"]) == (100, 100 - lost, lost)
    assert warned(document, "later than Tmax") == bool(lost)


def test_tmax_cuts_the_sample_to_the_nanosecond(tmp_path):
    document, stream = simulate("delay=1ms,jitter=2ms", STEADY, "--count 300 --tmax 2ms",
                                "--singletons", tmp_path / "all.csv")
    cells = [row.split(",")[3] for row in (tmp_path / "all.csv").read_text().splitlines()[1:]]
    in_time = [int(cell) for cell in cells if cell.isdigit() and int(cell) <= 2 * MS]
    assert 100 < len(in_time) < 200
    assert counts(stream["one_way"]) == (300, len(in_time), 300 - len(in_time))
    assert stream["one_way"]["delay_ns"]["max"] == max(in_time)
    assert stream["one_way"]["delay_with_losses_ns"]["p95"] is None
    assert stream["tmax_ns"] == 2 * MS and warned(document, "Tmax")


@pytest.mark.parametrize("admitted", ["", ",far_unsynchronized"])
def test_a_far_clock_that_is_behind_spoils_only_the_one_way_delays(admitted):
    document, stream = simulate(f"delay=1ms,far_offset=-5ms{admitted}", STEADY,
                                "--peer reflector --count 50 --max-delay 10ms",
                                "--sla-direction one_way", status=4)
    assert document["verdict"]["outcome"] == "inconclusive"
    assert_constant(stream["one_way"], -4 * MS + ON_THE_WIRE)
    assert_constant(stream["reverse"], 6 * MS + ON_THE_WIRE)
    assert_constant(stream["round_trip"], 2 * (MS + ON_THE_WIRE))
    assert stream["one_way"]["negative"] == 50 and not document["clock"]["synchronized"]
    assert warned(document, "not synchronized") and warned(document, "negative")


@pytest.mark.parametrize("peer, included", [("reflector", 0), ("loopback", 2 * MS)])
def test_time_inside_the_far_end_is_removed_where_it_is_known(peer, included):
    _, stream = simulate("delay=1ms,reverse_delay=3ms,far_hold=2ms", STEADY,
                         f"--peer {peer} --count 50")
    assert_constant(stream["round_trip"], 4 * MS + 2 * ON_THE_WIRE + included)
    if peer == "reflector":
        assert_constant(stream["one_way"], MS + ON_THE_WIRE)
        assert_constant(stream["reverse"], 3 * MS + ON_THE_WIRE)


@pytest.mark.parametrize("peer, direction", [("self", "one_way"), ("reflector", "one_way"),
                                             ("loopback", "round_trip")])
@pytest.mark.parametrize("faults, lost_and_reordered", [("", (0, 0)), ("drop=98,swap=99", (1, 1))])
def test_sequence_numbers_wrap(peer, direction, faults, lost_and_reordered):
    _, stream = simulate(faults, f"--peer {peer} --first-seq {2**32 - 100} --count 200",
                         "--schedule periodic --rate 10kpps --tmax 300ms")
    found = stream[direction]
    assert (found["sent"], found["duplicates"]) == (200, 0)
    assert (found["lost"], found["reordered"]) == lost_and_reordered


@pytest.mark.parametrize("peer, direction, ways", [("self", "one_way", 1),
                                                   ("reflector", "round_trip", 2)])
def test_the_first_copy_decides_the_delay_and_cancels_no_loss(peer, direction, ways):
    _, stream = simulate("delay=1ms,drop=10+20,replay=5,replay_after=30", STEADY,
                         f"--peer {peer} --count 50 --tmax 200ms")
    found = stream[direction]
    assert (found["lost"], found["duplicates"], found["reordered"]) == (2, 1, 0)
    assert_constant(found, ways * (MS + ON_THE_WIRE))


def test_a_damaged_packet_is_lost():
    _, stream = simulate("corrupt=100%", STEADY, "--count 20 --tmax 10ms")
    assert (stream["one_way"]["lost"], stream["one_way"]["corrupt"]) == (20, 20)


def test_loss_periods_fall_into_their_intervals():
    _, stream = simulate("drop=0+10-12+39", STEADY, "--count 40 --tmax 10ms --interval 1h")
    found = stream["one_way"]
    assert [(period["seq"], period["length"]) for period in found["first_loss_periods"]] == [
        (0, 1), (10, 3), (39, 1)]
    assert [(counts(part), part["loss_periods"]["count"]) for part in found["intervals"]] == [
        ((40, 35, 5), 3)]


@pytest.mark.parametrize("link, flags, sent, received", [
    ("", "--duration 1us --rate 0.001pps --seed 1", 0, 0),
    ("", "--count 1", 1, 1),
    ("", "--count 2 --rate 1000pps", 2, 2),
    ("loss=100%", "--count 10 --rate 1000pps --tmax 10ms", 10, 0)])
@pytest.mark.parametrize("peer, direction", [("self", "one_way"), ("reflector", "round_trip")])
def test_what_a_tiny_sample_leaves_undefined_is_null(link, flags, sent, received, peer, direction):
    text = ippmeter(f"run --port sim:{link} --peer {peer} --json", flags).stdout
    found = json.loads(text, parse_constant=pytest.fail)["streams"][0][direction]
    assert counts(found) == (sent, received, sent - received)
    assert (found["loss_percent"] is None) == (sent == 0)
    for figures in (found["delay_ns"], found["delay_with_losses_ns"], found["pdv_ns"]):
        assert {value is None for name, value in figures.items() if name != "stddev"} == {
            received == 0}
    assert (found["ipdv_ns"]["max"] is None) == (received < 2)


@pytest.mark.parametrize("link, flags", [("", "--duration 1us --rate 0.001pps --seed 1"),
                                         ("loss=100%", "--count 10 --rate 1000pps --tmax 10ms")])
def test_a_sample_without_delays_never_passes(link, flags):
    document, _ = simulate(link, flags, "--max-delay 1s", status=None)
    assert document["verdict"]["outcome"] in ("fail", "inconclusive")


def test_sending_does_not_wait_for_replies():
    _, stream = simulate("delay=6.5ms", STEADY, "--peer reflector --count 300")
    assert counts(stream["round_trip"]) == (300, 300, 0)
    # Waiting for each reply would make most packets seconds late.
    assert stream["schedule"]["not_sent"] == 0
    assert stream["schedule"]["send_error_ns"]["p50"] < 1000 * MS


# RFC 2544 appendix B, for 10 Mbit/s Ethernet.
@pytest.mark.parametrize("size, pps", [(64, 14880), (128, 8445), (256, 4528), (512, 2349),
                                       (768, 1586), (1024, 1197), (1280, 961), (1518, 812)])
def test_line_rate_is_that_of_rfc_2544(size, pps):
    _, stream = simulate("speed=10Mbps",
                         f"--rate 100% --frame-size {size} --schedule periodic --count 20")
    assert math.floor(stream["schedule"]["requested_pps"]) == pps
    assert_constant(stream["one_way"], size * 800)
    # A stall can only lower it.
    assert stream["schedule"]["achieved_pps"] < pps + 1


def test_a_rate_in_bits_counts_whole_frames_of_a_mix():
    _, stream = simulate("", "--rate 4.342Mbps --frame-size imix --count 12")
    assert stream["schedule"]["requested_pps"] == 4.342e6 / 8 / (7 * 64 + 4 * 594 + 1518) * 12


def test_the_maximum_rate_is_not_called_poisson():
    _, stream = simulate("", "--rate max --count 100")
    assert stream["schedule"]["kind"] == "periodic" and stream["one_way"]["received"] == 100


def test_a_truncation_that_raises_the_load_is_said():
    document, _ = simulate("", "--rate 1000pps --trunc 2ms --count 5")
    assert warned(document, f"{1000 / (1 - math.exp(-2)):.0f} packets a second")
    assert not warned(simulate("", "--rate 1000pps --trunc 30ms --count 5")[0], "trunc")


@pytest.mark.parametrize("rate, too_much", [("70%", False), ("80%", True)])
def test_replies_that_overfill_the_way_back_are_said(rate, too_much):
    document, _ = simulate("speed=10Mbps", f"--peer reflector --frame-size 64 --rate {rate}",
                           "--schedule periodic --count 5")
    assert warned(document, "replies") == too_much


def test_the_settings_of_a_result_repeat_its_packets():
    first, stream = simulate("delay=1ms,jitter=1ms,loss=10%", "--rate 5kpps --count 300",
                             "--tmax 20ms --frame-size imix")
    again = result("run -", input=json.dumps(first["settings"]))

    def fate(stream):
        return (stream["type_p"], stream["one_way"]["lost"],
                [period["seq"] for period in stream["one_way"]["first_loss_periods"]])

    assert again["settings"] == first["settings"]
    assert fate(again["streams"][0]) == fate(stream) and stream["one_way"]["lost"] > 0
    assert again["streams"][0]["one_way"]["delay_ns"] == pytest.approx(
        stream["one_way"]["delay_ns"], abs=30)
    assert fate(result("run - --seed 1", input=json.dumps(first["settings"]))["streams"][0]) \
        != fate(stream)


@pytest.mark.parametrize("peer", ["self", "reflector"])
def test_every_result_carries_its_context(tmp_path, peer):
    table = ippmeter(
        f"run --port sim:hops=3,dscp=10 --peer {peer} --src 2001:2::7 --dst 2001:2::9 --count 5",
        "--src-port 5000 --dst-port 6000 --dscp EF --ecn ect0 --ttl 64 --vlan 10,20 --pcp 5",
        "--mpls 16 --frame-size 300 --tmax 700ms -o", tmp_path / "result.json").stdout
    (stream,) = json.loads((tmp_path / "result.json").read_text())["streams"]
    assert stream["type_p"].items() >= {
        "protocol": "twamp", "ip_version": 6, "src": "2001:2::7", "dst": "2001:2::9",
        "src_port": 5000, "dst_port": 6000, "dscp": 46, "ecn": 2, "ttl": 64, "vlan": [10, 20],
        "pcp": 5, "mpls": [16], "frame_size": 300, "payload_size": 300 - 18 - 12 - 48,
        "padding": "random"}.items()
    assert stream["tmax_ns"] == 700 * MS and stream["calibration"] is None
    assert (stream["path"]["port"], stream["path"]["hops"]) == ("sim:hops=3,dscp=10", 3)
    for shown in ("[2001:2::9]:6000", "300 bytes", "DSCP 46", "ECN 2", "VLAN 10",
                  "MPLS 16", "Tmax 700ms", "hops 3", "uncalibrated", "simulated"):
        assert shown in " ".join(table.split())


def test_a_table_of_many_streams_keeps_type_p_and_tmax():
    pipeline = {"count": 1, "streams": [{"dscp": n, "tmax": f"{n}s"} for n in range(1, 5)]}
    table = " ".join(ippmeter("run -", input=json.dumps(pipeline)).stdout.split())
    for n in range(1, 5):
        assert f"128 bytes, DSCP {n}, Tmax {n}s" in table


def test_a_poisson_sample_lies_in_order_between_t0_and_tf(tmp_path):
    document, stream = simulate("delay=1ms,jitter=5ms", "--rate 2000pps --duration 500ms",
                                "--singletons", tmp_path / "all.csv")
    with (tmp_path / "all.csv").open() as file:
        times = [row["time"] for row in sorted(csv.DictReader(file), key=lambda r: int(r["seq"]))]
    assert len(times) == stream["one_way"]["sent"]
    assert 800 < len(times) + stream["schedule"]["not_sent"] < 1200
    assert times == sorted(set(times)) and all(time >= document["t0"] for time in times)
    # Only a stall may push a packet past Tf, and the result then owns up to it.
    if stream["schedule"]["send_error_ns"]["max"] == 0:
        assert times[-1] <= document["tf"]
        assert stream["schedule"]["anderson_darling"]["blocks"] >= 6


def test_the_default_load_is_slight():
    stream = result("run --count 1")["streams"][0]
    assert stream["schedule"]["requested_pps"] * stream["type_p"]["frame_size"] * 8 == 102400


@pytest.mark.parametrize("path", sorted((ROOT / "pipelines").glob("*.json")), ids=lambda p: p.stem)
def test_a_shipped_pipeline_runs_by_name_from_anywhere(tmp_path, path):
    pipeline = json.loads(path.read_text())
    assert pipeline["description"] and path.stem in ippmeter("run --help").stdout
    if not pipeline.get("port", "").startswith("sim"):
        assert "port" in ippmeter("run", path.stem, cwd=tmp_path, status=2).stderr
        return
    procedure = pipeline.get("procedure", "measure")
    done = ippmeter("run", path.stem, SHORTENED[procedure], "--json", cwd=tmp_path, status=None)
    # So short a sample may well miss a limit, or leave it undecided.
    assert done.returncode in (0, 1, 4), done.stderr
    document = json.loads(done.stdout)
    assert document["complete"] and document["simulated"] and document["procedure"] == procedure
    if procedure == "measure":
        assert [(stream["round_trip"] or stream["one_way"])["received"]
                for stream in document["streams"]] == [3] * len(pipeline.get("streams", [{}]))


@pytest.mark.parametrize("flags, cause, cure", [
    ("--frame-size 63", "'63'", "from 64"),
    ("--frame-size 64 --dst 2001:2::9", "too small for TWAMP over IPv6", "the least is 80"),
    ("--rate 20Gbps", "231.2% of port sim", "lower the rate"),
    ("--rate max --schedule poisson", "back to back", "give a rate"),
    ("--trunc 1ms", "shorter than the mean gap", "raise trunc"),
    ("--src 198.18.0.1 --dst 2001:2::9", "is IPv4", "one IP version"),
    ("--dst 224.0.0.1", "not a unicast address", "name one host"),
    ("--pcp 5", "needs a VLAN tag", "give vlan"),
    ("--start 2020-01-01T00:00:00Z", "had passed", "a later one"),
    ("--port sim:dealy=1ms", "unknown option", "did you mean delay"),
    ("--port absent0 --dst 198.18.0.2", "no interface", "ippmeter ports"),
    ("--port net_absent0 --dst 198.18.0.2", "cannot make this device", "check its name"),
])
def test_bad_input_names_cause_and_cure_and_spares_older_files(tmp_path, flags, cause, cure):
    old = [tmp_path / "result.json", tmp_path / "all.csv"]
    for path in old:
        path.write_text("earlier")
    # Were it to start sending, it would outlast the timeout.
    done = ippmeter("run --duration 1h -o", old[0], "--singletons", old[1], flags, status=2)
    assert cause in done.stderr and cure in done.stderr and not done.stdout
    assert {path: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(old, "earlier")
