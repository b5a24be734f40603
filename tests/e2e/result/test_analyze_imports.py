"""`analyze` on other programs' output, against those programs' own figures."""
import json
import re
import struct

import pytest

import harness
import singleton_oracle as oracle
from analyzing import FIXTURES, analyze, counts, refusal, warned
from network import FAR, Capture
from tcp_captures import Conversation, pcap
from twamp_peer import key_file, secured_by, start_reflector

CAPTURES = harness.ROOT.parent / "shared/captures"
PING = "PING h (198.18.0.2) 56(84) bytes of data."


def drop(host, match):
    host.run(["nft", "add table inet t; add chain inet t c { type filter hook input priority 0; };"
              f"add rule inet t c {match} drop"])


def round_trip(content, *flags):
    return analyze(content, *flags)["streams"][0]["round_trip"]


@pytest.mark.parametrize("ping, target", [("ping", "198.18.0.2"), ("ping -D -O", "2001:2::2"),
                                          ("busybox ping", "198.18.0.2")])
def test_ping(lab, ping, target):
    harness.need("nft", ping.split()[0])
    a, b = lab.pair()
    request = "icmpv6" if ":" in target else "icmp"
    drop(b, f"{request} type echo-request numgen inc mod 4 == 0")
    text = a.run(f"{ping} -c 9 -i 0.01 -W 1 {target}", status=None).stdout
    sent, received = map(int, re.search(r"(\d+) packets transmitted, (\d+)", text).groups())
    delays = [round(float(ms) * 1e6) for ms in re.findall(r"time=([\d.]+) ms", text)]

    figures = round_trip(text)
    assert counts(figures) == (sent, received, sent - received) and 0 < received <= 6
    assert figures["first_loss_periods"][0]["seq"] == (0 if "busybox" in ping else 1)
    assert (figures["delay_ns"]["min"], figures["delay_ns"]["max"]) == (min(delays), max(delays))
    assert (figures["reordered"] is not None) == ("-D" in ping)


def echo(seq, rest="time=1.5 ms"):
    return f"64 bytes from 198.18.0.2: icmp_seq={seq} ttl=64 {rest}"


def summary(sent, received):
    return ["", "--- h ping statistics ---", f"{sent} packets transmitted, {received} received"]


def test_ping_numbers_wrap_through_an_outage():
    replies = [echo(n % 65536) for n in (1, 40000, 65535, 65537, 65536, 100000)]
    assert counts(round_trip([PING] + replies + summary(100002, 6))) == (100002, 6, 99996)


def test_ping_errors_copies_and_languages():
    figures = round_trip([PING, "From 198.18.0.1 icmp_seq=1 Destination Host Unreachable",
                          echo(2, "Zeit=0,5 ms"), echo(2, "time=0.9 ms (DUP!)"),
                          echo(3, "time=1 ms (BAD CHECKSUM!)"), echo(4, "")] + summary(4, 2))
    assert counts(figures) == (4, 2, 2)
    assert (figures["duplicates"], figures["untimed"], figures["delay_ns"]["max"]) == (1, 1, 500000)


def test_ping_output_that_is_not_whole():
    cut = analyze([PING, echo(1), "no answer yet for icmp_seq=2"])
    assert not cut["complete"] and counts(cut["streams"][0]["round_trip"]) == (2, 1, 1)
    assert "line 4: ping counted 5 replies, but 0" in refusal([PING] + summary(5, 5))
    twice = analyze(([PING, echo(1)] + summary(1, 1)) * 2)
    assert [stream["name"] for stream in twice["streams"]] == ["h", "h #2"]


def test_ping_lines_of_several_runs_are_no_duplicates():
    """As `ping | grep time= >> log` leaves them."""
    assert "line 3: number 1 has a second reply" in refusal([echo(1), echo(2), echo(1)])
    circle = [echo(n % 65536) for n in range(1, 200000, 8192)]
    assert counts(round_trip(circle))[1] == len(circle)


def test_ping_of_other_systems():
    bsd = ["PING h (198.18.0.2): 56 data bytes", "Request timeout for icmp_seq 0", echo(1)]
    assert counts(round_trip(bsd + summary(2, 1))) == (2, 1, 1)
    windows = "\r\n".join([
        "", "Pinging 198.18.0.2 with 32 bytes of data:", "Request timed out.",
        "Reply from 198.18.0.2: bytes=32 time=12ms TTL=57",
        "Reply from 198.18.0.1: Destination host unreachable.", "",
        "Ping statistics for 198.18.0.2:", "    Packets: Sent = 3, Received = 2, Lost = 1"])
    assert counts(round_trip(windows.encode("utf-16"))) == (3, 1, 2)
    assert "line 4: ping gives no delay below" in refusal(windows.replace("=12ms", "<1ms"))
    assert "ping counted 3 replies" in refusal(windows.replace("Received = 2", "Received = 3"))
    stopped = windows.split("Ping statistics")[0] + "^C\r\nC:\\>\r\n"
    assert counts(round_trip(stopped)) == (3, 1, 2)


def check_irtt(text):
    own, stream = json.loads(text), analyze(text)["streams"][0]
    fates = [trip["lost"] for trip in own["round_trips"]]
    assert counts(stream["round_trip"])[:2] == (own["stats"]["packets_sent"],
                                                own["stats"]["packets_received"])
    for direction, name, fate in (("round_trip", "rtt", None), ("one_way", "send_delay", "true_up"),
                                  ("reverse", "receive_delay", "true_down")):
        assert not fate or stream[direction]["lost"] == fates.count(fate) > 0
        # irtt's reverse delay is by other readings of the clock than its round trip.
        for figure in ("min", "max", "mean") if direction != "reverse" else []:
            assert stream[direction]["delay_ns"][figure] == pytest.approx(
                own["stats"][name][figure], abs=2)


def test_irtt(lab, tmp_path):
    harness.need("irtt", "nft")
    a, b = lab.pair()
    server = lab.start(b, "irtt server -b 198.18.0.2:2112 -i 0")
    harness.wait_until(lambda: "starting" in server.stdout, "irtt")
    drop(b, "udp dport 2112 numgen inc mod 7 == 3")
    drop(a, "udp sport 2112 numgen inc mod 9 == 5")
    a.run("irtt client -Q -i 5ms -d 500ms -o", tmp_path / "out", "198.18.0.2:2112")
    assert harness.result("analyze", tmp_path / "out.json.gz")["read_as"] == "irtt"
    check_irtt(harness.HERE.run("gzip -dc", tmp_path / "out.json.gz").stdout)


def test_irtt_files_that_say_less():
    text = (FIXTURES / "irtt.json").read_text()
    check_irtt(text)
    check_irtt(json.dumps(json.loads(text)))
    unplaced = text.replace("true_up", "true")
    assert analyze(unplaced)["streams"][0]["one_way"]["lost"] is None
    assert "--stateful cannot" in refusal(unplaced, "--stateful")
    assert re.search(r"line \d+: ", refusal(text[:-900]))

    document = json.loads(text)
    for trip in document["round_trips"]:
        trip["timestamps"]["server"] = {}
    stream = analyze(json.dumps(document))["streams"][0]
    assert stream["one_way"] is None
    assert stream["round_trip"]["delay_ns"]["max"] == document["stats"]["rtt"]["max"]


def ntp(stamp):
    return (int(stamp) * 10**9 + 2**31) >> 32


def test_owping_gives_a_stream_for_each_direction():
    lines = (FIXTURES / "owping-raw.txt").read_text().splitlines()
    result = analyze(["owping: NTP: Status UNSYNC"] + lines)
    assert result["clock"]["synchronized"] is False and len(result["streams"]) == 2
    for stream, records in zip(result["streams"], (lines[:12], lines[12:])):
        oracle.check(stream["one_way"], sorted(
            oracle.Packet(int(r[0]), ntp(r[1]), [ntp(r[4]) - ntp(r[1])] if int(r[4]) else [])
            for r in map(str.split, records)))
    assert "line 2: it is not a whole record" in refusal([lines[0], lines[1][:50]])


def test_twping():
    """The path dropped requests 3 and 10, and the reply to 6."""
    text = (FIXTURES / "twping-raw.txt").read_text()
    stream = analyze(text)["streams"][0]
    assert [period["seq"] for period in stream["one_way"]["first_loss_periods"]] == [3, 10]
    assert counts(stream["reverse"]) == (10, 9, 1)
    oracle.check(stream["round_trip"], sorted(
        oracle.Packet(int(r[0]), ntp(r[1]),
                      [ntp(r[12]) - ntp(r[1]) - ntp(r[9]) + ntp(r[4])] if int(r[12]) else [])
        for r in map(str.split, text.splitlines())))
    clock = analyze(text.replace(" 0 2.32831e-10", " 1 0.000244141"))["clock"]
    assert clock == {"synchronized": True, "uncertainty_ns": pytest.approx(488282, abs=1)}


def shared(name):
    if not (CAPTURES / name).exists():
        pytest.skip(f"{CAPTURES} is absent")
    return CAPTURES / name


@pytest.mark.parametrize("name", ["interop-twping-open.pcap", "interop-twampy-light.pcap",
                                  "interop-scapy-stamp-twampy.pcap", "nokia-99.twamp.pcap.gz"])
def test_public_captures_against_tshark(name):
    harness.need("tshark")
    fields = harness.HERE.run("tshark -Y udp -T fields -e frame.time_epoch -e udp.payload -r",
                              shared(name)).stdout.split()
    times = [int(text.replace(".", "")) for text in fields[::2]]
    delays = [t4 - t1 - ntp(int(reply[8:24], 16)) + ntp(int(reply[32:48], 16))
              for t1, t4, reply in zip(times[::2], times[1::2], fields[3::4])]
    figures = round_trip(shared(name).read_bytes())
    assert counts(figures) == (len(delays), len(delays), 0)
    assert (figures["delay_ns"]["min"], figures["delay_ns"]["max"]) == (min(delays), max(delays))


@pytest.mark.parametrize("name", ["interop-twping-encrypted.pcap", "interop-owping-open.pcap",
                                  "interop-twping-authenticated.pcap", "tcpdump-ssh.pcap"])
def test_captures_without_a_readable_session(name):
    assert "no TWAMP or STAMP session" in refusal(shared(name).read_bytes())


def captured_session(lab, tmp_path, *flags):
    """Ten requests and their replies, as tcpdump saw them at the sender."""
    a, b = lab.pair()
    start_reflector(lab, b, "--twamp-control --key-file", key_file(tmp_path))
    dump = Capture(lab, a, "a0", tmp_path / "session.pcap", 20, "udp")
    a.ippmeter(f"run --port a0 --dst {FAR[4]} --count 10 --rate 200pps --tmax 20s", *flags)
    return dump.fields("frame.time_epoch", "ip.src", "udp.payload"), dump.path.read_bytes()


@pytest.mark.parametrize("flags", ["--twamp-control", "--protocol stamp"])
def test_a_fresh_capture_against_tshark(lab, tmp_path, flags):
    frames, content = captured_session(lab, tmp_path, flags)
    sent, delays = {}, []
    for frame in frames:
        time, payload = int(frame["frame.time_epoch"].replace(".", "")), frame["udp.payload"]
        if frame["ip.src"] == FAR[4]:
            held = ntp(int(payload[8:24], 16)) - ntp(int(payload[32:48], 16))
            delays.append(time - sent[payload[48:56]] - held)
        else:
            sent[payload[:8]] = time
    figures = round_trip(content)
    assert counts(figures) == (10, 10, 0)
    assert (figures["delay_ns"]["min"], figures["delay_ns"]["max"]) == (min(delays), max(delays))


@pytest.mark.parametrize("mode", ["authenticated", "encrypted"])
def test_a_fresh_capture_of_a_secured_session_is_refused(lab, tmp_path, mode):
    _, content = captured_session(lab, tmp_path, "--twamp-control --frame-size 256",
                                  secured_by(mode, key_file(tmp_path)))
    assert "no TWAMP or STAMP session" in refusal(content)


def test_a_capture_of_tcp_alone_is_refused():
    assert "no TWAMP or STAMP session" in refusal(pcap(Conversation().upload().packets))


def capture(exchanges):
    """An IPv6 capture of (seq, reflector's number or None), a second apart, 1 ms out, 2 ms back."""
    def frame(time, out, payload):
        ends = [bytes(15) + b"\1", bytes(15) + b"\2"][::1 if out else -1]
        ports = (5000, 862)[::1 if out else -1]
        packet = struct.pack("!IHBB16s16sHHHH", 6 << 28, 8 + len(payload), 17, 64, *ends, *ports,
                             8 + len(payload), 0) + payload
        return struct.pack("<IIII", *divmod(time, 10**9), len(packet), len(packet)) + packet

    def stamp(time):
        return ((time + 2208988800 * 10**9 << 32) + 10**9 // 2) // 10**9

    data = struct.pack("<IHHIIII", 0xa1b23c4d, 2, 4, 0, 0, 65535, 101)
    for index, (seq, number) in enumerate(exchanges):
        t1 = oracle.T0 + index * 10**9
        request = struct.pack("!IQH", seq, stamp(t1), 1)
        data += frame(t1, True, request + bytes(30))
        if number is not None:
            reply = struct.pack("!IQHHQ", number, stamp(t1 + 1500000), 1, 0, stamp(t1 + 10**6))
            data += frame(t1 + 3500000, False, reply + request + bytes(6))
    return data


def test_a_capture_with_losses():
    exchanges = [(0, 0), (1, None), (2, 1), (3, None), (4, 3), (5, 4), (6, 5), (7, None)]
    stream = analyze(capture(exchanges))["streams"][0]
    assert stream["name"] == "[::1]:5000 > [::2]:862"
    assert [(stream[d]["lost"], stream[d]["delay_ns"]["mean"])
            for d in ("one_way", "reverse", "round_trip")] == [(1, 1e6), (1, 2e6), (2, 3e6)]
    assert stream["round_trip"]["undecided"] == 1
    assert not analyze(capture(exchanges)[:-10])["complete"]


def test_a_capture_of_one_direction_says_so():
    assert warned(analyze(capture([(seq, None) for seq in range(6)])), "saw both directions")


def test_requests_that_a_capture_lacks_are_no_loss():
    result = analyze(capture([(seq % 2**32, seq % 2**32) for seq in (-2, -1, 0, 5, 6)]))
    assert counts(result["streams"][0]["round_trip"]) == (5, 5, 0)
    assert warned(result, "numbers jump 1 times")
