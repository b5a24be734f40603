"""`reflect`, as a sender on a kernel socket sees it. scapy reads the replies."""
import json
import os
import signal
import struct

import pytest

from harness import PROGRAM, PYTHON
from network import FAR, Capture
from socket_requests import NTP_AT_1970, decoded, exchange, request


def reflector(lab, flags="", mtu=1500):
    a, b = lab.pair(mtu)
    return a, b, lab.start(b, [PROGRAM], "reflect --port b0 --json", flags, ready="ready")


def counters(process):
    assert process.stop() == 0
    return json.loads(process.stdout)["counters"]


@pytest.mark.parametrize("version", [4, 6])
def test_replies_have_the_fields_and_sizes_of_the_rfcs(lab, tmp_path, version):
    a, _, _ = reflector(lab, "--clock-error 1ms", mtu=9000)
    capture = Capture(lab, a, "a0", tmp_path / "replies.pcap", 6, "udp src port 862")
    sizes = [14, 41, 44, 228, 1472, 8001]

    answers = exchange(a, [request(100 + 3 * i, size, dst=FAR[version], ttl=250)
                           for i, size in enumerate(sizes)])

    assert [len(answer["data"]) // 2 for answer in answers] == [41, 41, 44, 228, 1472, 8001]
    for i, answer in enumerate(answers):
        reply = decoded(answer)
        assert (reply.seq, reply.seq_sender, reply.ttl_sender) == (i, 100 + 3 * i, 250)
        assert answer["data"][56:76] == request(100 + 3 * i)["data"][8:28]
        t2, t3 = (float(stamp) - NTP_AT_1970 for stamp in (reply.ts_rx, reply.ts))
        assert answer["sent"] / 1e9 - 1e-4 <= t2 <= t3 + 1e-5 and t3 <= answer[
            "arrived"] / 1e9 + 1e-4
        estimate = reply.err_estimate
        assert estimate.S == 1 and 1e-3 <= estimate.multiplier * 2.0 ** (estimate.scale - 32) < 2e-3
    assert {frame["udp.checksum.status"]
            for frame in capture.fields("udp.checksum.status")} == {"1"}


def test_random_padding_is_reflected_normally(lab):
    a, _, _ = reflector(lab)
    like_a_tlv = bytes(30) + struct.pack("!BBH", 0x80, 4, 9999) + bytes(60)
    paddings = [os.urandom(100) for _ in range(20)] + [like_a_tlv]
    answers = exchange(a, [request(i, 100, padding) for i, padding in enumerate(paddings)])
    assert [(len(answer["data"]) // 2, decoded(answer).seq) for answer in answers] == [
        (100, i) for i in range(21)]


def test_each_sender_has_its_own_numbers_while_the_table_has_room(lab):
    a, _, process = reflector(lab, "--max-sessions 2")
    answers = exchange(a,
                       [request(seq, port=port) for seq in (7, 8) for port in (5001, 5002, 5003)])
    assert [decoded(answer).seq for answer in answers] == [0, 0, 7, 1, 1, 8]
    assert (lambda c:
            (c["sessions"], c["no_session"], c["reflected"]))(counters(process)) == (2, 2, 6)


def test_stateless_copies_the_number_and_loopback_everything(lab):
    a, b, process = reflector(lab, "--stateless")
    assert decoded(exchange(a, [request(77)])[0]).seq == 77
    process.stop()
    lab.start(b, [PROGRAM], "reflect --port b0 --loopback", ready="ready")
    sent = request(5, 60, os.urandom(60))
    assert exchange(a, [sent])[0]["data"] == sent["data"]


def test_only_sound_requests_from_allowed_unicast_sources_are_answered(lab):
    a, _, process = reflector(lab, "--allow 198.18.0.0/30 --allow 198.18.0.255 --allow 224.0.0.0/4")
    a.run("ip address add 198.18.0.9/24 dev a0")
    forge = (
        "from scapy.all import *\n"
        "for src, mac in (('198.18.0.255', None), ('224.0.0.9', None), ('255.255.255.255', None),"
        " ('198.18.0.1', 'ff:ff:ff:ff:ff:ff')):\n"
        f"    sendp(Ether(src=mac, dst=getmacbyip('{FAR[4]}')) / IP(src=src, dst='{FAR[4]}')"
        " / UDP(sport=5000, dport=862) / Raw(bytes(44)), iface='a0')")
    a.run([PYTHON, "-c", forge])

    answers = exchange(a, [request(1, src="198.18.0.9", port=5001, unanswered=True),
                           request(2, size=13, unanswered=True), request(3)])

    assert answers[:2] == [None, None] and decoded(answers[2]).seq_sender == 3
    found = counters(process)
    assert [found[key]
            for key in ("bad_source", "not_allowed", "malformed", "reflected")] == [4, 1, 1, 1]


def test_a_second_reflector_on_the_port_is_refused(lab):
    _, b, _ = reflector(lab)
    assert "UDP port 862" in b.ippmeter("reflect --port b0 --duration 1s", status=3).stderr


def test_requests_that_waited_together_get_a_send_stamp_each(lab, tmp_path):
    """The kernel sends one reply at a time, so each stamp must follow the reply before it."""
    a, b, process = reflector(lab)
    exchange(a, [request(0)])
    capture = Capture(lab, b, "b0", tmp_path / "replies.pcap", 20, "udp src port 862")
    process.child.send_signal(signal.SIGSTOP)
    a.run([PYTHON, "-c", "import socket\nsender = socket.socket(type=socket.SOCK_DGRAM)\n"
           f"for _ in range(20): sender.sendto(bytes(44), ('{FAR[4]}', 862))"])
    process.child.send_signal(signal.SIGCONT)
    stamps = [frame["udp.payload"][8:24] for frame in capture.fields("udp.payload")]
    assert stamps == sorted(set(stamps))
