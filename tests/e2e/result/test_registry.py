"""The active entries of RFC 8912: their packets by tshark, and their values from the singletons."""
import json
import math
import re
import statistics

import pytest

from harness import HERE, PROGRAM, ROOT, ippmeter, result, wait_until
from network import FAR, Capture, start_dnsmasq
from registry import MS, SECOND, instant, nanoseconds, pipeline, rows_of, values

RFC = ROOT.parent / "shared/reference/rfc/rfc8912.txt"
FAMILIES = {1: [1, 2], 3: [3], 4: [4, 5], 6: [6, 7, 8, 9, 10, 11], 12: [12, 13, 14, 15, 16, 17],
            18: [18, 19, 20, 21]}
REQUESTS = ("(src 198.18.0.1 or src 2001:2::1) and (udp or icmp[0] == 8 or "
            "(icmp6 and ip6[40] == 128))")
IP = {4: {"ip.dsfield.dscp": "0", "ip.ttl": "255", "ip.hdr_len": "20", "ip.checksum.status": "1"},
      6: {"ipv6.tclass.dscp": "0", "ipv6.hlim": "255", "ipv6.flow": "0x000000"}}
QUERY = {"udp.srcport": "53", "udp.dstport": "53", "dns.flags": "0x0100", "dns.count.queries": "1",
         "dns.count.answers": "0", "dns.count.auth_rr": "0", "dns.count.add_rr": "0",
         "dns.qry.class": "0x0001", "dns.qry.name": "host.test"}
ECHO = {4: {"ip.proto": "1", "icmp.type": "8", "icmp.code": "0", "icmp.checksum.status": "1",
            "ip.len": str(20 + 8 + 32)},
        6: {"ipv6.nxt": "58", "icmpv6.type": "128", "icmpv6.code": "0",
            "icmpv6.checksum.status": "1", "ipv6.plen": str(8 + 32)}}
PAYLOADS = {1: 100, 3: 200, 6: 250, 12: 142}


def fixed_fields(metric, version):
    """What RFC 8912 fixes, in tshark's words. Its checksum status 1 is good, and so not zero."""
    udp = {"ip.proto" if version == 4 else "ipv6.nxt": "17", "udp.checksum.status": "1"}
    if metric == 18:
        return IP[version] | ECHO[version]
    if metric == 4:
        return IP[version] | udp | QUERY | {"dns.qry.type": "1" if version == 4 else "28"}
    return IP[version] | udp | {"udp.length": str(8 + PAYLOADS[metric])}


def on_the_wire(lab, folder, streams, count):
    """Runs each stream over both IP versions. Yields its result, and its packets' fields."""
    a, b = lab.pair()
    lab.start(b, [PROGRAM], "reflect --port b0", ready="ready")
    start_dnsmasq(lab, b)
    streams = [stream | {"dst": FAR[version]} for stream in streams for version in (4, 6)]
    capture = Capture(lab, b, "b0", folder / "dump", count * len(streams), REQUESTS)
    document = a.result("run", pipeline(folder, streams), f"--port a0 --count {count}")
    names = {name for metric in FAMILIES for v in (4, 6) for name in fixed_fields(metric, v)}
    packets = capture.fields(*names, "frame.time_epoch", "udp.payload", "dns.id", "data.data",
                             "icmp.seq", "icmpv6.echo.sequence_number", where="frame")
    for stream in document["streams"]:
        type_p, metric = stream["type_p"], stream["metric"]
        own = [p for p in packets if bool(p["ip.ttl"]) == (type_p["ip_version"] == 4)
               and p["udp.srcport"] == str(type_p["src_port"] or "")]
        fixed = fixed_fields(metric, type_p["ip_version"])
        assert [{name: p[name] for name in fixed} for p in own] == [fixed] * count
        assert list(values(stream)) == FAMILIES[metric]
        assert stream["round_trip"]["received"] == count
        assert stream["tmax_ns"] == (5 if metric == 4 else 3) * SECOND
        for entry in stream["metrics"]:
            assert entry["calibration"] is False
            assert (entry["time_offset"] and nanoseconds(entry["time_offset"])) \
                == document["clock"]["time_offset_ns"]
            assert entry["parameters"].items() >= {
                "Src": type_p["src"], "Dst": FAR[type_p["ip_version"]],
                "Tf": document["tf"], "Tmax": "5.0000" if metric == 4 else "3.0000"}.items()
            # RFC 8912 4.3.2: a periodic stream's T0 is the time at which it really began.
            began = instant(entry["parameters"]["T0"])
            if stream["schedule"]["kind"] == "periodic":
                assert abs(began - nanoseconds(own[0]["frame.time_epoch"])) < SECOND // 10
            else:
                assert began == instant(document["t0"])
        if metric in PAYLOADS:
            assert [int(p["udp.payload"][:8], 16) for p in own] == list(range(count))
            assert stream["metrics"][0]["parameters"]["format"] == "twamp, open mode"
        times = [nanoseconds(p["frame.time_epoch"]) - instant(document["t0"]) for p in own]
        yield stream, own, times


def test_tshark_confirms_the_fixed_parameters(lab, tmp_path):
    streams = [{"metric": 1}, {"metric": 3}, {"metric": 12}, {"metric": 18, "rate": "50pps"},
               {"metric": 4, "qname": "host.test"}]
    starts = set()
    for stream, packets, times in on_the_wire(lab, tmp_path, streams, 60):
        if stream["metric"] == 4:
            rows = values(stream)[4]
            ids = [int(p["dns.id"], 16) for p in packets]
            assert ids == [row["ID"] for row in rows] and len(set(ids)) == 60
            assert len({(b - a) % 2**16 for a, b in zip(ids, ids[1:])}) > 50, "they are random"
        elif stream["metric"] == 18:
            assert [int(p["icmp.seq"] or p["icmpv6.echo.sequence_number"]) for p in packets] \
                == list(range(60))
            [payload] = {p["data.data"] for p in packets}
            assert len(set(bytes.fromhex(payload))) > 16, "one random payload"
        else:
            # A packet is never early, so the promptest of each half show the period.
            lags = [time - i * 20 * MS for i, time in enumerate(times)]
            assert min(lags[:30]) == pytest.approx(min(lags[30:]), abs=8 * MS)
            assert -MS < min(lags) < SECOND + 8 * MS
            starts.add(min(lags) // (20 * MS))
    assert len(starts) > 1, "each starts at random"


def test_tshark_confirms_the_poisson_entries(lab, tmp_path):
    """The times are those of a free Poisson stream with this seed and a mean gap of 1 s."""
    free = result("run --count 4 --rate 1pps --seed 12 --singletons", tmp_path / "rows.csv")
    due = [instant(row["time"]) - instant(free["t0"])
           for row in rows_of(tmp_path / "rows.csv")]
    for stream, _, times in on_the_wire(lab, tmp_path, [{"metric": 6, "seed": 12}], 4):
        assert min(abs(time - wanted) for time, wanted in zip(times, due)) < 20 * MS
        parameters = stream["metrics"][0]["parameters"]
        assert (parameters["Reciprocal_lambda"], parameters["Trunc"]) == ("1.0000", "30.0000")
        delay = stream["one_way"]["delay_ns"]
        assert [nanoseconds(value) for value in values(stream).values()] == pytest.approx(
            [delay[key] for key in ("p95", "mean", "min", "max", "stddev")] + [0], abs=0.51)


def p95(delays):
    return sorted(delays)[math.ceil(len(delays) * 95 / 100) - 1]


def test_values_follow_from_the_singletons(tmp_path):
    """Lost packets are in the loss ratio, and in no delay statistic."""
    streams = [{"name": str(metric), "metric": metric, "seed": 2} for metric in (3, 12)]
    document = result("run", pipeline(tmp_path, streams), "--count 60 --singletons",
                      tmp_path / "rows.csv", "--port sim:delay=2ms,jitter=1ms,loss=20%,nic=none")
    rows = rows_of(tmp_path / "rows.csv")
    variation, periodic = ([
        int(row["delay_ns"]) for row in rows if row["stream"] == name and row["delay_ns"].isdigit()
    ] for name in ("3", "12"))
    found = {key: nanoseconds(value) for stream in document["streams"]
             for key, value in values(stream).items()}

    assert 20 < len(periodic) < 57 and 20 < len(variation) < 57
    assert found == pytest.approx({
        3: p95(variation) - min(variation), 12: p95(periodic), 13: statistics.mean(periodic),
        14: min(periodic), 15: max(periodic), 16: statistics.pstdev(periodic),
        17: (60 - len(periodic)) * 100 * SECOND / 60}, abs=0.51, rel=0)
    assert document["streams"][1]["metrics"][0]["TotalPkts"] == 60
    assert document["streams"][1]["metrics"][0]["time_offset"] == "0.000000000"


def test_round_trip_entries_and_their_stored_singletons(tmp_path):
    path = tmp_path / "run.bin"
    [stream] = result("run rfc8912-round-trip --count 40 --seed 2 --singletons", path,
                      "--port sim:delay=5ms,jitter=1ms,loss=10%,nic=none")["streams"]
    trip = stream["round_trip"]
    assert 2 < trip["lost"] < 30 and trip["delay_with_losses_ns"]["p95"] is None
    assert nanoseconds(values(stream)[1]) == trip["delay_ns"]["p95"] > 10 * MS
    assert nanoseconds(values(stream)[2]) == trip["lost"] * 100 * SECOND // 40
    assert result("analyze", path)["streams"][0]["metrics"] == stream["metrics"]

    other = result("analyze", path, "--tmax 1s")
    assert other["streams"][0]["metrics"] == []
    assert "no registry names, because Tmax" in str(other["warnings"])


def test_undecided_packets_leave_the_loss_ratio_undefined(lab, tmp_path):
    rows, saved = tmp_path / "rows.csv", tmp_path / "out.json"
    run = lab.start(HERE, [PROGRAM], "run --metric 17 --port sim:loss=50%,seed=1 --seed 2",
                    "--duration 10min --singletons", rows, "-o", saved)
    wait_until(lambda: rows.exists() and rows.read_text().count("\n") > 8, "packets")
    assert run.stop() == 130
    [stream] = json.loads(saved.read_text())["streams"]
    figures = stream["one_way"]
    assert figures["undecided"] > 0 and values(stream)[17] is None and values(stream)[13]
    assert float(re.search(r"loss if those were lost +([\d.]+)%", run.stdout)[1]) == pytest.approx(
        100 - 100 * figures["received"] / (figures["sent"] + figures["undecided"]), abs=0.001)


def test_calibration_is_flagged(tmp_path):
    streams = [{"metric": 18}, {"metric": 4, "qname": "a.test"}]
    document = result("calibrate", pipeline(tmp_path, streams), "--loopback --count 20",
                      status=None)
    for stream, ids in zip(document["streams"], (FAMILIES[18], FAMILIES[4])):
        assert [(entry["id"], entry["calibration"]) for entry in stream["metrics"]] \
            == [(number, True) for number in ids]
        assert stream["one_way"]["received"] == 20


@pytest.mark.parametrize("name, first", [("pdv", 3), ("dns", 4), ("poisson", 6), ("periodic", 12),
                                         ("icmp", 18)])
def test_pipeline_runs_and_its_settings_repeat_it(tmp_path, name, first):
    [listed] = result("metrics", first)
    document = result("run", listed["pipeline"], "--count 1 --seed 12")
    assert listed["pipeline"] == f"rfc8912-{name}"
    assert list(values(document["streams"][0])) == FAMILIES[first]
    (tmp_path / "again.json").write_text(json.dumps(document["settings"]))
    assert result("run", tmp_path / "again.json")["settings"] == document["settings"]


def test_names_are_the_rfcs():
    if not RFC.exists():
        pytest.skip(f"{RFC} is absent")
    listed = result("metrics")
    text = re.sub(r"\s+", "", RFC.read_text())
    assert [entry["id"] for entry in listed] == list(range(1, 27))
    assert len({entry["name"] for entry in listed}) == 26
    for entry in listed:
        assert "performance-metrics/" + entry["name"] in text


@pytest.mark.parametrize("name, number", [
    ("RTDelay_Active_IP-UDP-Periodic_RFC8912sec4_Seconds_95Percentile", 1),
    ("RTDNS_Active_IP-UDP-Poisson_RFCXXXXsecY_Seconds_Raw", 4),
    ("OWLoss_Active_IP-UDP-Periodic-Payload142B_RFCXXXXsecY_Percent_LossRatio", 17),
    ("RTDelay_Passive_IP-TCP-HS_RFCXXXXsecY_Seconds_Singleton", 25)])
def test_names_and_the_drafts_aliases(name, number):
    assert [entry["id"] for entry in result("metrics", name)] == [number]


@pytest.mark.parametrize("flags, words", [
    ("1 --dscp EF", ("dscp 46", "metric 1", "dscp at 0")),
    ("3 --ttl 64", ("ttl 64", "ttl at 255")),
    ("3 --frame-size 128", ("frame_size 128", "payload_size at 200")),
    ("7 --rate 2pps", ("rate 2pps", "Payload250B_RFC8912sec7_Seconds_Mean", "rate at 1pps")),
    ("7 --trunc 1s", ("trunc 1s", "trunc at 30s")),
    ("12 --tmax 1s", ("tmax 1s", "tmax at 3s")),
    ("12 --trunc 1s", ("trunc 1s", "schedule at periodic")),
    ("12 --protocol icmp", ("protocol icmp", "protocol at twamp")),
    ("12 --peer loopback", ("peer loopback", "one way")),
    ("1 --peer self", ("peer self", "round trip")),
    ("4 --qname a --src-port 999", ("src_port 999", "src_port at 53")),
    ("4 --qname a --qtype TXT", ("qtype TXT", "A or AAAA")),
    ("4 --qname a --count 600000", ("600000", "--singletons")),
    ("18 --padding zero", ("padding zero", "padding at random")),
    ("18 --count 65536", ("count 65536", "at most 65535")),
    ("22 --port net_ring0 --rate 1pps", ("rate", "passive")),
    ("22", ("passive", "--port")),
    ("27", ("not in the registry",)),
])
def test_a_contradiction_names_both_sides(flags, words):
    message = ippmeter("run --metric", flags, status=2).stderr
    assert all(word in message for word in words), message
