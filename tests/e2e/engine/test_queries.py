"""ICMP against the kernel, DNS against dnsmasq, and the send-on-receive schedule."""
import json

import pytest

from analyzing import FIXTURES
from harness import ippmeter, result
from network import FAR, add_rule, counted, start_dnsmasq, start_peer
from registry import MS, SECOND, instant, nanoseconds, pipeline, rows_of, values

LOST_ROW = {"dT": "9223372036.854775807", "RCODE": str(2**64 - 1), "lost": 1}


def test_icmp_loss_equals_the_kernels_counters(lab, tmp_path):
    """One stream's loss is a silent drop, one's is of a reply, and two draw an ICMP error."""
    a, b = lab.pair()
    b.run("ip address add 198.18.0.3/24 dev b0")
    b.run("ip address add 2001:2::3/64 dev b0 nodad")
    once = "numgen inc mod 100 == 7 counter"
    add_rule(b, "t0", "input", f"ip daddr {FAR[4]} icmp type echo-request {once} drop")
    add_rule(b, "t1", "output", f"ip6 saddr {FAR[6]} icmpv6 type echo-reply {once} drop")
    for table, match in (("t2", "ip daddr 198.18.0.3 icmp"), ("t3", "ip6 daddr 2001:2::3 icmpv6")):
        add_rule(b, table, "input",
                 f"{match} type echo-request {once} reject with icmpx admin-prohibited")
    streams = [{"dst": dst} for dst in (FAR[4], FAR[6], "198.18.0.3", "2001:2::3")]

    document = a.result("run", pipeline(tmp_path, streams),
                        "--port a0 --metric 18 --rate max --count 30")

    for index, stream in enumerate(document["streams"]):
        trip, found = stream["round_trip"], values(stream)
        assert trip["lost"] == counted(b, f"t{index}") == 1 and trip["received"] == 29
        assert trip["first_loss_periods"][0]["seq"] == 7
        assert found[21] == "3.333333333" and stream["metrics"][0]["TotalCount"] == 30
        assert 0 < nanoseconds(found[19]) <= nanoseconds(found[18]) <= nanoseconds(found[20])
        assert nanoseconds(found[20]) == trip["delay_ns"]["max"]
        assert stream["metrics"][0]["parameters"]["incT"] == "0.0000"
        assert stream["timestamps"] == {"tx": "kernel", "rx": "kernel"}
        errors = [(e["from"], e["count"], "prohibited" in e["reason"])
                  for e in stream["path"]["icmp_errors"]]
        assert errors == ([(streams[index]["dst"], 1, True)] if index >= 2 else [])
    assert sum("prohibited" in warning for warning in document["warnings"]) == 2


def test_dns_loss_equals_the_kernels_counters(lab, tmp_path):
    a, b = lab.pair()
    start_dnsmasq(lab, b)
    add_rule(b, "t0", "input", "meta nfproto ipv4 udp dport 53 numgen inc mod 7 == 3 counter drop")
    add_rule(b, "t1", "output",
             "ip6 daddr 2001:2::1 udp sport 53 numgen inc mod 7 == 3 counter drop")
    streams = [{"dst": FAR[4], "qname": "host.test"}, {"dst": FAR[6], "qname": "host.test"},
               {"dst": FAR[6], "src": "2001:2::9", "qname": "absent.test"}]

    document = a.result("run", pipeline(tmp_path, streams),
                        "--port a0 --metric 5 --rate 200pps --trunc 20ms --count 40")

    for index, stream in enumerate(document["streams"][:2]):
        rows = values(stream)[4]
        assert rows == values(stream)[5] and len(rows) == 40
        assert [i for i, row in enumerate(rows) if row["lost"]] == list(range(3, 40, 7))
        assert stream["round_trip"]["lost"] == counted(b, f"t{index}") == 6
        assert all(row.items() >= LOST_ROW.items() for row in rows if row["lost"])
        assert {row["RCODE"] for row in rows if not row["lost"]} == {"0"}
        assert max(nanoseconds(row["dT"]) for row in rows if not row["lost"]) \
            == stream["round_trip"]["delay_ns"]["max"]
        parameters = stream["metrics"][0]["parameters"]
        assert [parameters[key] for key in ("Reciprocal_lambda", "Trunc", "QNAME", "QTYPE")] \
            == ["0.0050", "0.0200", "host.test", (1, 28)[index]]
    absent = document["streams"][2]
    delays = [nanoseconds(row["dT"]) for row in values(absent)[4] if row["RCODE"] == "3"]
    assert absent["dns"]["rcodes"] == [{
        "rcode": 3, "name": "NXDOMAIN", "replies": 40, "delay_ns": {
            "min": min(delays), "mean": pytest.approx(sum(delays) / 40), "max": max(delays)}}]
    assert absent["round_trip"]["lost"] == 0 and absent["round_trip"]["delay_ns"]["min"] is None
    assert "NXDOMAIN" in str(document["warnings"]) and "timestamp" not in str(document["warnings"])


def test_odd_dns_replies(lab, tmp_path):
    """Late, truncated, duplicated, fragmented and overtaken, or no reply to this query at all."""
    a, b = lab.pair()
    start_peer(lab, b, "odd_dns_server.py")

    document = a.result("run", pipeline(tmp_path, [{"dst": FAR[4]}, {"dst": FAR[6]}]),
                        "--port a0 --protocol dns --qname odd.test --schedule periodic",
                        "--rate 10pps --count 32 --tmax 2s --seed 1 --singletons", tmp_path / "bin")

    for stream in document["streams"]:
        trip, dns = stream["round_trip"], stream["dns"]
        rows = dns["queries"]
        assert [i for i, row in enumerate(rows) if row["lost"]] == [0, 7, 8, 9, 10]
        assert [trip[key] for key in ("received", "late", "duplicates", "reordered")] \
            == [27, 1, 2, 1]
        assert (dns["truncated"], dns["mismatched"], dns["errors"]) == (1, 5, 2)
        assert [row["RCODE"] for row in rows[1:7]] == ["0", "0", "0", "2", "5", "0"]
        assert instant(rows[11]["T"]) + nanoseconds(rows[11]["dT"]) > instant(rows[12]["T"])
        assert trip["timed"] == 25 and stream["metrics"] == []
    assert document["tester"]["fragments"] == 6
    assert result("analyze", tmp_path / "bin") == document | {"read_as": "binary"}
    for stream in result("analyze", tmp_path / "bin", "--tmax 1min")["streams"]:
        assert stream["dns"]["queries"][0]["RCODE"] == "0"


def test_ids_are_used_again_once_answered(tmp_path):
    """With a fixed delay, a reply that found the wrong query would show."""
    streams = [{"protocol": "dns", "qname": "a.test"},
               {"protocol": "icmp", "frame_size": [64, 65, 200]}]
    document = result("run", pipeline(tmp_path, streams), "--port sim:delay=1ms --count 70000",
                      "--schedule periodic --rate 50000pps --tmax 20s")
    for stream in document["streams"]:
        trip = stream["round_trip"]
        assert trip["received"] >= 70000 - document["tester"]["rx_dropped"]
        assert (trip["duplicates"], trip["corrupt"], stream["tester"]["id_waits"]) == (0, 0, 0)
        assert 1.99 * MS < trip["delay_ns"]["min"] <= trip["delay_ns"]["max"] < 2.1 * MS
    assert document["streams"][0]["dns"]["queries_left_out"] == 60000


def test_sender_waits_when_the_ids_run_out():
    document = result("run --port sim:loss=100% --protocol dns --qname a.test --count 66000",
                      "--rate 200000pps --tmax 10ms --interval 3s")
    stream = document["streams"][0]
    assert stream["round_trip"]["lost"] == 66000 and stream["tester"]["id_waits"] > 0
    assert stream["round_trip"]["intervals"][0]["sent"] == 65536
    assert len({row["ID"] for row in stream["dns"]["queries"]}) == 10000
    assert "ran out of IDs" in str(document["warnings"])


@pytest.mark.parametrize("protocol, inc_t", [("icmp", 0), ("icmp", 30 * MS), ("twamp", 5 * MS),
                                             ("stamp --ssid 1", 0)])
def test_send_on_receive(tmp_path, protocol, inc_t):
    """The round trip takes 10 ms. A busy machine can make a packet late, but never early."""
    rate = f"{SECOND / inc_t:.9f}pps" if inc_t else "max"
    document = result(
        "run --port sim:delay=5ms,loss=5%,seed=3,nic=none --peer reflector --count 30",
        f"--protocol {protocol} --schedule send-on-receive --rate {rate}",
        "--tmax 200ms --singletons", tmp_path / "rows.csv")
    rows = rows_of(tmp_path / "rows.csv")
    due, lateness = instant(document["t0"]), []
    for row in rows:
        time = instant(row["time"])
        lateness.append(time - due)
        due = max(due + inc_t,
                  time + (200 * MS if row["delay_ns"] == "lost" else int(row["delay_ns"])))

    assert len(rows) == 30 and 0 < sum(row["delay_ns"] == "lost" for row in rows[:-1]) < 20
    assert min(lateness) >= 0 and sorted(lateness)[3] < 25 * MS


def test_a_changed_stream_loses_no_reply_in_flight(serve):
    daemon = serve("--port sim:delay=50ms")
    run = daemon.start(duration="10min", tmax="2s", interval="100ms", rate="500pps", streams=[
        {"name": "echo", "protocol": "icmp"}, {"name": "dns", "protocol": "dns", "qname": "a.test"},
        {"name": "paced", "protocol": "icmp", "schedule": "send-on-receive"}])
    daemon.await_events(run, "stream", 3)
    daemon.call("PATCH", f"/runs/{run}", {"rate": "1000pps"})
    daemon.call("PATCH", f"/runs/{run}", {"name": "echo", "frame_size": 500})
    daemon.await_events(run, "interval", where=lambda data: data["entry"] == 6)

    document = daemon.stop(run)["result"]
    assert len(document["streams"]) == 7 and document["tester"]["foreign"] == 0
    for stream in document["streams"]:
        trip = stream["round_trip"]
        assert trip["sent"] == trip["received"] and trip["corrupt"] == trip["duplicates"] == 0
        if stream["name"] == "dns":
            assert [row["lost"] for row in stream["dns"]["queries"]] == [0] * trip["sent"]
    assert all(stream["round_trip"]["sent"] > 10 for stream in document["streams"][4:]
               if stream["name"] != "echo" or stream["type_p"]["frame_size"] == 500)


def test_dns_singletons_as_a_table(tmp_path):
    [stream] = result("run rfc8912-dns --count 5 --rate 1000pps --singletons",
                      tmp_path / "rows.csv")["streams"]
    assert sorted((row["time"], int(row["delay_ns"])) for row in rows_of(tmp_path / "rows.csv")) \
        == [(row["T"], nanoseconds(row["dT"])) for row in values(stream)[4]] != []


def test_analyze_rebuilds_the_raw_entries(tmp_path):
    path = tmp_path / "run.bin"
    [stream] = result("run rfc8912-dns --count 20 --rate 1000pps --burst 1 --singletons",
                      path)["streams"]
    assert result("analyze", path)["streams"] == [stream]
    rows = values(stream)[4]
    [part] = result("analyze", path, "--from", rows[5]["T"], "--to", rows[9]["T"])["streams"]
    assert values(part) == {4: rows[5:10], 5: rows[5:10]}
    assert part["dns"]["rcodes"][0]["replies"] == 5

    tmax = sorted(nanoseconds(row["dT"]) for row in rows)[10]
    [strict] = result("analyze", path, f"--tmax {tmax}ns")["streams"]
    assert strict["metrics"] == [] and strict["dns"]["queries"] == [
        row | LOST_ROW if nanoseconds(row["dT"]) > tmax else row for row in rows]


def test_stored_dns_notes_stay_readable():
    """The run that wrote the file listed these queries."""
    rows = result("analyze", FIXTURES / "singletons-1-dns.bin")["streams"][0]["dns"]["queries"]
    assert [row["ID"] for row in rows] == [40257, 36752, 52033, 61385, 45948, 49195, 34038, 56063]
    assert [(i, row["RCODE"], row["dT"]) for i, row in enumerate(rows) if not row["lost"]] \
        == [(i, "0", "0.002000112") for i in (1, 3, 5, 6)]


def test_a_window_lists_queries_that_the_run_left_out(tmp_path):
    path = tmp_path / "run.bin"
    [stream] = result("run --protocol dns --qname a.test --count 10100 --schedule periodic",
                      "--rate 50000pps --singletons", path)["streams"]
    last = stream["dns"]["queries"][-1]
    dns = result("analyze", path, "--from", last["T"])["streams"][0]["dns"]
    assert last in dns["queries"][:-100] and dns["queries_left_out"] == 0


def test_table_shows_rcodes_and_entries(tmp_path):
    table = ippmeter("run rfc8912-dns --count 3 --rate 1000pps -o", tmp_path / "out.json").stdout
    lines = [line.split() for line in table.splitlines()]
    assert ["0", "NOERROR", "3"] in [line[:3] for line in lines]
    for entry in json.loads((tmp_path / "out.json").read_text())["streams"][0]["metrics"]:
        assert [str(entry["id"]), entry["name"], "3", "rows", "in", "--json"] in lines


@pytest.mark.parametrize("flags, cause", [
    ("--protocol dns", "qname is missing"),
    ("--protocol dns --qname a..b", "1 to 63 characters"),
    ("--protocol dns --qname " + "a." * 128, "qname"),
    ("--protocol dns --qname köln.test", "xn--"),
    ("--protocol dns --qname a --qtype AA", "such as A, AAAA"),
    ("--protocol dns --qname a --frame-size 128", "follows from qname"),
    ("--qname a", "--protocol dns"),
    ("--protocol icmp --dst-port 7", "no ports"),
])
def test_bad_settings(flags, cause):
    assert cause in ippmeter("run", flags, status=2).stderr
