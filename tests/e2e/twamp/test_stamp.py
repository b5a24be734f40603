"""STAMP's authentication and TLVs (RFC 8762, RFC 8972), each end against an independent other."""
import json
import os
import random
import socket
import struct
import time

import pytest

from harness import result
from network import FAR, add_rule, counted
from twamp_peer import (PASSPHRASE, Background, digest, flip, from_ntp, key_file, ntp,
                        receive_with_tos, socket_in, start_reflector)

U, M, I = 0x80, 0x40, 0x20  # noqa: E741
PADDING, LOCATION, STAMPING, COS, DIRECT, FOLLOW_UP, HMAC = 1, 2, 3, 4, 5, 7, 8
RUN = f"run --port a0 --dst {FAR[4]} --protocol stamp --rate 500pps --tmax 20s"


def tlv(kind, value, flags=U):
    return struct.pack("!BBH", flags, kind, len(value)) + value


def tlvs_in(data):
    found = []
    while data:
        flags, kind, length = struct.unpack("!BBH", data[:4])
        found.append((flags, kind, data[4:4 + length]))
        data = data[4 + length:]
    return found


def sign(text):
    return digest(PASSPHRASE, text, "sha256")


def request(seq, ssid=0):
    return struct.pack("!IQHH28x", seq, ntp(time.time_ns()), 1, ssid)


def signed_request(seq, ssid=0):
    body = struct.pack("!I12xQHH68x", seq, ntp(time.time_ns()), 1, ssid)
    return body + sign(body)


def with_hmac(base, tlvs, flags=U):
    return base + tlvs + tlv(HMAC, sign(base[:4] + tlvs), flags)


def sender(lab, *flags):
    a, b = lab.pair()
    process = start_reflector(lab, b, *flags)
    udp = socket_in(lab, a, local=("", 5000))
    udp.connect((FAR[4], 862))
    return a, udp, process


def ask(udp, packet):
    udp.send(packet)
    return udp.recv(2000)


def test_the_reflector_answers_every_tlv(lab):
    a, udp, _ = sender(lab)
    mac = bytes.fromhex(json.loads(a.run("ip -j link show a0").stdout)[0]["address"].replace(":",
                                                                                             ""))
    udp.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, 10 << 2 | 1)
    padding, replies = os.urandom(9), []
    for seq in range(2):
        udp.send(
            request(50 + seq, ssid=7) +
            tlv(LOCATION,
                bytes(4) + tlv(1, bytes(8)) + tlv(4, bytes(16)) + tlv(7, bytes(16))) +
            tlv(STAMPING, bytes(4)) + tlv(COS, bytes([46 << 2, 0, 0, 0])) + tlv(200, b"new") +
            tlv(DIRECT, struct.pack("!I8x", seq)) + tlv(FOLLOW_UP, bytes(16)) +
            tlv(PADDING, padding))
        replies.append((*receive_with_tos(udp), time.time_ns()))

    (first, _, first_arrived), (second, tos, _) = replies
    location, stamping, cos, unknown, direct, follow_up, padded = tlvs_in(second[44:])
    assert (struct.unpack("!I10xH", second[:16]), tos) == ((1, 7), 46 << 2)
    assert location == (0, LOCATION,
                        struct.pack("!HH", 862, 5000) + tlv(2, mac + bytes(2), 0) + b"".join(
                            tlv(kind,
                                socket.inet_aton(address) + bytes(12), 0)
                            for kind, address in ((5, FAR[4]), (8, "198.18.0.1"))))
    assert stamping[:2] == (0, STAMPING) and stamping[2][1::2] == b"\2\2"
    assert cos == (0, COS, struct.pack("!H2x", 46 << 10 | 10 << 4 | 1 << 2))
    assert (unknown, padded) == ((U, 200, b"new"), (0, PADDING, padding))
    assert direct == (0, DIRECT, struct.pack("!III", 1, 2, 2))
    number, left, method = struct.unpack("!IQB3x", follow_up[2])
    assert (number, method) == (0, 2) and tlvs_in(first[44:])[5][2][:12] == bytes(12)
    assert from_ntp(int.from_bytes(first[4:12], "big")) - 10**4 < from_ntp(left) < first_arrived

    # Another SSID is another session, and a TLV of the wrong length ends the work.
    rest = tlv(STAMPING, bytes(4))
    third = ask(udp, request(52, ssid=8) + tlv(DIRECT, bytes(5)) + rest)
    assert third[:4] == bytes(4) and third[44:] == tlv(DIRECT, bytes(5), M) + rest
    assert ask(udp, request(53) + tlv(COS, bytes(4))[:-1])[44] == M


def test_the_reflector_answers_only_its_ssid_and_its_tlvs(lab):
    _, udp, process = sender(lab, "--ssid 9 --tlvs location")
    udp.send(request(1, ssid=8))
    udp.send(request(2))
    udp.send(request(3, ssid=9) + tlv(DIRECT, bytes(12)) + tlv(COS, bytes([46 << 2, 0, 0, 0])))
    reply, tos = receive_with_tos(udp)
    assert (reply[27], tos) == (3, 0)
    assert tlvs_in(reply[44:]) == [(U, DIRECT, bytes(12)), (0, COS, bytes([46 << 2, 1, 0, 0]))]
    process.stop()
    assert json.loads(process.stdout)["counters"]["unknown_session"] == 2


def test_an_authenticated_reflector_ignores_forged_truncated_and_returned_packets(lab, tmp_path):
    _, udp, process = sender(lab, "--key-file", key_file(tmp_path))
    good = signed_request(5, ssid=3)
    for bad in (flip(good, 20), flip(good, 111), good[:111], request(5)):
        udp.send(bad)
    reply = ask(udp, with_hmac(good, tlv(DIRECT, struct.pack("!I8x", 1))))
    assert struct.unpack("!I22xH20xI", reply[:52]) == (0, 3, 5) and reply[64:72] == good[16:24]
    assert reply[96:112] == sign(reply[:96])
    assert reply == with_hmac(reply[:112], tlv(DIRECT, struct.pack("!III", 1, 1, 1), 0), 0)

    udp.send(reply)
    question = tlv(STAMPING, bytes(4))
    for spoilt in (good + question, flip(with_hmac(good, question), 117),
                   with_hmac(good, question) + question):
        assert [(flags, value) for flags, _, value in tlvs_in(ask(udp, spoilt)[112:])] == [
            (U | I, value) for _, _, value in tlvs_in(spoilt[112:])]
    process.stop()
    counters = json.loads(process.stdout)["counters"]
    assert [counters[key] for key in ("not_authentic", "own_replies", "tlvs_rejected")] == [4, 1, 3]


def reflect_on_socket(lab, host, answer):
    """Until the test ends. answer(number, request) gives the replies."""
    udp = socket_in(lab, host, local=(FAR[4], 862))

    def loop():
        for number in range(1000):
            data, source = udp.recvfrom(2000)
            for reply in answer(number, data):
                udp.sendto(reply, source)

    Background(loop)


def test_the_sender_ignores_forgeries_and_the_replies_of_an_earlier_run(lab, tmp_path):
    a, b = lab.pair()
    recorded = []

    def answer(number, data):
        assert data[96:112] == sign(data[:96]) and data == with_hmac(data[:112], data[112:120])
        now = ntp(time.time_ns())
        body = struct.pack("!I12xQH2s4xQ8x4s12x10s6xB15x", number % 10, now, 1, data[26:28], now,
                           data[:4], data[16:26], 255)
        true = with_hmac(body + sign(body), tlv(STAMPING, b"\4\1\4\1", 0), 0)
        if number < 10:
            recorded.append(true)
            return [true]
        other = flip(body, 27)
        return [flip(true, 33), true[:100], other + sign(other), recorded[number - 10]] + {
            12: [], 13: [flip(true, 116)]}.get(number, [true])

    reflect_on_socket(lab, b, answer)
    flags = (RUN, "--count 10 --ssid 6 --src-port 5000 --tlvs timestamp-information",
             "--auth-mode authenticated --key-file", key_file(tmp_path))
    assert a.result(*flags)["streams"][0]["round_trip"]["received"] == 10

    stream = a.result(*flags, "--tmax 2s")["streams"][0]

    session = stream["session"]
    assert [stream["round_trip"][key] for key in ("received", "duplicates", "corrupt")] == [9, 0, 0]
    assert (session["not_authentic"], session["other_session"]) == (20, 10)
    assert stream["tester"]["foreign"] == 10
    assert (session["tlvs"]["not_authentic"], session["tlvs"]["answered"]) == (
        1, {"timestamp-information": 8})
    assert session["timestamp_information"]["tx"] == {"synchronization": "satellite",
                                                      "method": "hardware"}


def test_follow_up_replaces_each_send_stamp_with_the_true_one(lab, tmp_path):
    a, b = lab.pair()
    told = [0]

    def answer(number, data):
        """It holds each request for 5 ms, and stamps the reply before it does."""
        received = ntp(time.time_ns())
        time.sleep(0.005)
        follow_up = tlv(FOLLOW_UP, struct.pack("!IQB3x", max(number - 1, 0), told[-1], 1), 0)
        told.append(ntp(time.time_ns()))
        return [struct.pack("!IQH2xQ14s2xB3x", number, received, 1, received, data[:14], 255)
                + follow_up]

    reflect_on_socket(lab, b, answer)
    stream = a.result(RUN, "--count 20 --rate 100pps --tlvs follow-up --payload-size 64",
                      "--singletons", tmp_path / "out.bin")["streams"][0]

    follow_up = stream["session"]["follow_up"]
    assert (follow_up["corrected"], follow_up["uncorrected"]) == (20, 0)
    assert follow_up["correction_ns"]["min"] >= 5e6 > stream["reverse"]["delay_ns"]["min"] > -1e4
    assert stream["round_trip"]["sent"] == 20 < len(told) - 1
    assert result("analyze", tmp_path / "out.bin")["streams"][0]["reverse"] == stream["reverse"]


def test_the_hmac_tlv_protects_an_open_session(lab, tmp_path):
    a, b = lab.pair()
    start_reflector(lab, b, "--auth-mode open --key-file", key_file(tmp_path))
    for passphrase, answered, rejected in ((PASSPHRASE, 5, 0), (b"another", 0, 5)):
        tlvs = a.result(RUN, "--count 5 --tlvs location,hmac --key-file",
                        key_file(tmp_path, passphrase))["streams"][0]["session"]["tlvs"]
        assert (tlvs["answered"], tlvs["rejected"]) == ({"location": answered}, rejected)


@pytest.mark.parametrize("secured", [False, True])
def test_direct_measurement_gives_the_last_losses_their_direction(lab, tmp_path, secured):
    a, router, b = lab.host(), lab.host(), lab.host()
    for host, end, number in ((a, "a0", 1), (b, "b0", 0)):
        lab.cable(host, end, router, f"r{number}")
        router.run(f"ip address add 198.18.{number}.9/24 dev r{number}")
        host.run(f"ip address add 198.18.{number}.2/24 dev {end}")
        host.run(f"ip route add default via 198.18.{number}.9")
    router.run("sysctl -qw net.ipv4.ip_forward=1")
    quoted = 8 * (8 + (48 if secured else 24))
    add_rule(router, "out", "forward", "udp dport 862 @th,64,32 { 3, 15, 18, 19 } counter drop")
    add_rule(router, "back", "forward", f"udp sport 862 @th,{quoted},32 {{ 16, 17 }} counter drop")
    add_rule(router, "remark", "forward", "udp dport 862 counter ip dscp set 8")
    keys = ["--auth-mode", "authenticated", "--key-file", str(key_file(tmp_path))] * secured
    start_reflector(lab, b, keys)

    found = a.result(RUN, "--count 20 --tmax 1s --tlvs all --reply-dscp 46 --ssid 5", keys,
                     "--singletons", tmp_path / "out.bin")

    stream = found["streams"][0]
    session = stream["session"]
    assert (counted(router, "out"), counted(router, "back")) == (4, 2)
    for figures in (stream, result("analyze", tmp_path / "out.bin")["streams"][0]):
        assert [[figures[way][key] for key in ("sent", "lost", "unattributed")]
                for way in ("one_way", "reverse")] == [[20, 4, 0], [16, 2, 0]]
    assert session["direct_measurement"] == {"reflector_received": 16, "reflector_sent": 16,
                                             "final": True, "next_reflector_seq": 16}
    assert (session["forward_dscp"], stream["path"]["received_dscp"]) == ({"8": 14}, [46])
    assert [session["location"][key] for key in ("src", "dst", "dst_port")] == [
        "198.18.1.2", FAR[4], 862]
    assert session["follow_up"]["corrected"] > 0
    assert any("reached the reflector with DSCP 8" in warning for warning in found["warnings"])


def test_a_reflector_without_tlvs_is_measured_and_named():
    found = result("run --peer reflector --protocol stamp --tlvs all --count 20 --rate 1000pps")
    assert found["streams"][0]["round_trip"]["received"] == 20
    assert sum("does not answer the" in warning for warning in found["warnings"]) == 5


def plain_reply(number, data, stamp):
    return struct.pack("!IQH2xQ14s2xB3x", number, stamp, 1, stamp, data[:14], 255)


def measure_against(lab, answer, *flags):
    """The stream, and all the warnings as one text."""
    a, b = lab.pair()
    reflect_on_socket(lab, b, answer)
    found = a.result(RUN, "--count 20", *flags)
    assert found["streams"][0]["round_trip"]["received"] == 20
    return found["streams"][0], "\n".join(found["warnings"])


@pytest.mark.parametrize("restart", [3, 12])
def test_a_follow_up_is_not_used_for_another_reply_with_its_number(lab, restart):
    """Every stamp is true. The reflector's clock gains 0.9 s as it starts its numbers again."""
    told = [0]

    def answer(count, data):
        restarted = count >= restart
        number = count - restart * restarted
        follow_up = struct.pack("!IQB3x", max(number - 1, 0), told[-1] * bool(number), 2)
        told.append(ntp(time.time_ns() + restarted * 9 * 10**8))
        return [plain_reply(number, data, told[-1]) + tlv(FOLLOW_UP, follow_up, 0)]

    stream, _ = measure_against(lab, answer, "--tlvs follow-up --payload-size 64")
    assert stream["session"]["follow_up"]["correction_ns"] == {"min": 0, "mean": 0, "max": 0}


def counting(counts):
    """counts(number) gives the reply's number, and the packets received and sent."""
    def answer(number, data):
        number, *counters = counts(number)
        return [plain_reply(number, data, ntp(time.time_ns())) +
                tlv(DIRECT, data[48:52] + struct.pack("!II", *counters), 0)]

    return answer


@pytest.mark.parametrize("counts, final, reason", [
    (lambda n: (n, n + 1, n), (20, 20), ""),
    (lambda n: (n + 50, n + 51, n + 44), (70, 63), ""),
    (lambda n: (n, 900 * n + 900, 100 * n + 100), None, "does not count just"),
    (lambda n: (k := n - 5 * (n >= 5), k + 1, k + 1), None, "began again"),
], ids=["omits the reply itself", "dropped in an earlier run", "counts user traffic", "restarts"])
def test_direct_measurement_finds_no_loss_where_there_is_none(lab, counts, final, reason):
    stream, warnings = measure_against(lab, counting(counts),
                                       "--tlvs direct-measurement --payload-size 60")
    direct = stream["session"]["direct_measurement"]
    assert "inside the reflector" not in warnings and reason in warnings
    assert direct["final"] == bool(final)
    assert not final or (direct["reflector_received"], direct["reflector_sent"]) == final


def test_replies_that_the_reflector_dropped_itself_are_named(lab):
    a, b = lab.pair()
    answer = counting(lambda n: (n, n + 1, n - 2 * (n > 6)))
    reflect_on_socket(lab, b, lambda n, data: [] if n in (5, 6) else answer(n, data))
    found = a.result(RUN, "--count 20 --tmax 1s --tlvs direct-measurement --payload-size 60")
    assert any(": 2 of the reverse losses were inside" in text for text in found["warnings"])


def test_a_twamp_light_reflectors_own_padding_is_not_read_as_tlvs(lab):
    padding = random.Random(1).randbytes
    stream, warnings = measure_against(
        lab, lambda n, data: [plain_reply(n, data, ntp(time.time_ns()))[:41] + padding(59)],
        "--tlvs timestamp-information --payload-size 100")
    tlvs = stream["session"]["tlvs"]
    assert (tlvs["malformed"], tlvs["rejected"]) == (0, 0)
    assert "does not answer the timestamp-information" in warnings and "shorter" not in warnings


@pytest.mark.parametrize("flags", ["--payload-size 1000", "--ssid 3 --frame-size 100,1046"])
def test_a_reflector_that_leaves_out_the_padding_is_named(lab, flags):
    _, warnings = measure_against(
        lab, lambda n, data: [plain_reply(n, data, ntp(time.time_ns()))], flags)
    assert "at most 44 bytes of payload where requests had 1000" in warnings


@pytest.mark.parametrize("flags, tick, named", [("", 10**7, True), ("--ssid 3", 10**7, True),
                                                ("", 1000, False)])
def test_a_reflector_with_a_coarse_clock_is_named(lab, flags, tick, named):
    def answer(number, data):
        """Its clock ticks while it holds every fifth request."""
        received = time.time_ns() // tick * tick
        sent = received + tick * (number % 5 == 4)
        return [struct.pack("!IQH2xQ14s2xB3x", number, ntp(sent), 1, ntp(received), data[:14], 255)]

    _, warnings = measure_against(lab, answer, flags)
    assert ("in steps of" in warnings, "in steps of 10ms" in warnings) == (named, named)
