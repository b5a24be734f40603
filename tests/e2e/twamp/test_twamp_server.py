"""`reflect --twamp-control`, as an independent client sees it."""
import json
import os
import socket
import struct
import time

from harness import wait_until
from network import FAR
from twamp_peer import (DSCP_MONITORING, MODES, PASSPHRASE, PTP, SYMMETRICAL, Client, flip,
                        from_ntp, key_file, receive_with_tos, socket_in, start_reflector)


def server(lab, *flags):
    a, b = lab.pair()
    return a, b, start_reflector(lab, b, "--twamp-control", *flags)


def report(process):
    assert process.stop() == 0
    return json.loads(process.stdout)


def session(lab, host, mode="open", features=0, start=True, **request):
    client, udp = Client(lab, host), socket_in(lab, host)
    assert client.set_up(mode, features) == 0
    accept, port, packets = client.request(udp.getsockname()[1], **request)
    assert accept == 0
    udp.connect((FAR[4], port))
    if start:
        client.start()
    return client, udp, packets


def test_sessions_in_all_four_modes_run_side_by_side(lab, tmp_path):
    a, _, process = server(lab, "--key-file", key_file(tmp_path))
    sessions = [session(lab, a, mode, dscp=46, padding=64 if mode[0] in "ae" else 27)
                for mode in MODES]

    for number in range(3):
        for _, udp, packets in sessions:
            size, before = 112 if packets.secured else 41, time.time_ns()
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 250)
            udp.send(packets.request(10 + number, size))
            data, tos = receive_with_tos(udp)
            reply = packets.read_reply(data)
            assert (len(data), tos >> 2) == (size, 46)
            assert (reply["seq"], reply["sender_seq"], reply["ttl"]) == (number, 10 + number, 250)
            assert before - 10**5 < from_ntp(reply["received"]) < time.time_ns() + 10**5
            assert before - 10**5 < from_ntp(reply["sent"]) < time.time_ns() + 10**5
    assert report(process)["control"] == {"connections": 4, "refused": 0, "sessions": 4}
    output = process.stdout + process.stderr
    assert PASSPHRASE.decode() not in output and PASSPHRASE.hex() not in output


def test_another_port_is_granted_when_the_one_asked_for_is_taken(lab):
    a, b, _ = server(lab)
    socket_in(lab, b, local=(FAR[4], 20001))
    for wanted, granted in ((20001, False), (20002, True), (0, False)):
        _, udp, packets = session(lab, a, receiver_port=wanted)
        assert (udp.getpeername()[1] == wanted) == granted
        udp.send(packets.request(5))
        assert packets.read_reply(udp.recv(2000))["sender_seq"] == 5


def test_symmetrical_size_dscp_monitoring_and_ptp_stamps(lab):
    a, _, _ = server(lab)
    _, udp, packets = session(lab, a, features=SYMMETRICAL, padding=20)
    padding = os.urandom(20)
    udp.send(packets.request(0) + bytes(27) + padding)
    assert udp.recv(2000)[41:] == padding

    _, udp, packets = session(lab, a, features=DSCP_MONITORING | PTP, dscp=10)
    udp.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, 34 << 2 | 1)
    before = time.time()
    udp.send(packets.request(0, 60))
    data, tos = receive_with_tos(udp)
    reply = packets.read_reply(data)
    seconds, nanoseconds = divmod(reply["received"], 2**32)
    assert (data[41], tos, reply["estimate"] & 0x4000) == (34 << 2 | 1, 10 << 2, 0x4000)
    assert nanoseconds < 10**9 and before - 1e-3 < seconds + nanoseconds / 1e9 - 37 < time.time()


def test_forged_truncated_and_replayed_requests_get_no_reply_and_no_number(lab, tmp_path):
    a, _, process = server(lab, "--auth-mode authenticated,encrypted --key-file",
                           key_file(tmp_path))
    for mode in ("authenticated", "encrypted"):
        _, _, earlier = session(lab, a, mode)
        _, udp, packets = session(lab, a, mode)
        good = packets.request(7, 112)
        for bad in (flip(good, 0), flip(good, 40), os.urandom(112), good[:47], good[:14],
                    earlier.request(7, 112)):
            udp.send(bad)
        udp.send(good)
        reply = packets.read_reply(udp.recv(2000))
        assert (reply["seq"], reply["sender_seq"]) == (0, 7)

        # The same bytes from another port, which is in no session. Open mode is not on offer.
        socket_in(lab, a).sendto(good, udp.getpeername())
        udp.send(packets.request(8))
        assert packets.read_reply(udp.recv(2000))["seq"] == 1

        # Within its session a replay is a duplicate, which the sender must be shown.
        udp.send(good)
        reply = packets.read_reply(udp.recv(2000))
        assert (reply["seq"], reply["sender_seq"]) == (2, 7)
    counters = report(process)["counters"]
    assert (counters["not_authentic"], counters["reflected"]) == (14, 6)


def test_a_session_is_answered_only_from_its_start_until_its_timeout(lab):
    a, _, process = server(lab)
    client, udp, packets = session(lab, a, start=False, receiver_port=20002, timeout=600)
    _, marker, _ = session(lab, a)
    udp.send(packets.request(1))
    marker.send(packets.request(0))
    marker.recv(2000)
    client.start()
    client.stop()
    client.sock.close()
    brief_client, brief, _ = session(lab, a, receiver_port=20003)
    brief_client.stop()

    def is_refused():
        brief.send(packets.request(0))
        return brief.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) != 0

    wait_until(is_refused, "the end of a session without a timeout")
    udp.send(packets.request(2))
    reply = packets.read_reply(udp.recv(2000))
    assert (reply["seq"], reply["sender_seq"]) == (0, 2)
    assert report(process)["counters"]["unknown_session"] == 1


def test_wrong_keys_and_requests_are_refused_and_the_log_says_why(lab, tmp_path):
    a, _, process = server(lab, "--auth-mode encrypted --key-file", key_file(tmp_path))
    assert Client(lab, a).offered & 15 == MODES["encrypted"]
    for choice, accept, why in (({"passphrase": b"wrong"}, 1, "passphrase is wrong"),
                                ({"key_id": "nobody"}, 1, "key ID is unknown"),
                                ({"mode": "open"}, 3, "not on offer")):
        client = Client(lab, a)
        assert client.set_up(**{"mode": "encrypted"} | choice) == accept and client.is_closed()
        process.wait_for(why)

    client = Client(lab, a)
    client.set_up("encrypted")
    for request, accept, why in (({"version": 5}, 3, "neither 4 nor 6"),
                                 ({"dscp": 64}, 3, "not a DSCP"),
                                 ({"receiver": "198.18.0.77"}, 3, "not one of the test port's"),
                                 ({"padding": 2**32 - 1}, 4, "MTU"), ({}, 0, "encrypted session")):
        assert client.request(5000, **request)[0] == accept
        process.wait_for(why)
    client.sock.sendall(flip(client.seal(b"\2" + bytes(15)), 20))
    assert client.is_closed()
    process.wait_for("failed authentication")


def test_a_client_that_stalls_or_sends_nonsense_is_dropped_and_holds_up_nobody(lab):
    a, _, process = server(lab, "--control-timeout 2s --control-idle-timeout 2s")
    _, udp, packets = session(lab, a)
    silent, halfway = Client(lab, a), Client(lab, a)
    halfway.sock.sendall(struct.pack("!I", 1) + bytes(50))
    babbler = Client(lab, a)
    babbler.sock.sendall(b"GET / HTTP/1.1\r\n" * 20)
    assert babbler.read(48)[15] == 3
    set_up = []
    for command in (b"", b"\5\4" + bytes(30), b"\x63" + bytes(15),
                    struct.pack("!B3xI24x", 3, 9)):
        set_up.append(Client(lab, a))
        set_up[-1].set_up()
        set_up[-1].sock.sendall(command)
    assert set_up[2].read(48)[0] == 3

    assert all(client.is_closed() for client in (silent, halfway, babbler, *set_up))
    for why in ("not complete within 2s", "idle for 2s", "not supported", "stops 9 sessions"):
        process.wait_for(why)
    udp.send(packets.request(3))
    assert packets.read_reply(udp.recv(2000))["sender_seq"] == 3


def test_connections_and_sessions_are_bounded(lab):
    a, _, process = server(lab, "--max-control-connections 4 --max-control-sessions 3",
                           "--allow 198.18.0.0/28 --control-timeout 10min")
    for last in (3, 4, 99):
        a.run(f"ip address add 198.18.0.{last}/24 dev a0")
    clients = [Client(lab, a, f"198.18.0.{last}") for last in (99, 1, 1, 1, 3, 3, 4)]
    assert [client.offered != 0 for client in clients] == [False, True, True, False, True, True,
                                                           False]
    clients[1].set_up()
    assert [clients[1].request(5000 + i)[0] for i in range(4)] == [0, 0, 0, 5]
    for why in ("outside --allow", "half of", "--max-control-connections allows",
                "--max-control-sessions allows"):
        process.wait_for(why)

    clients[1].sock.close()
    clients[2].set_up()
    wait_until(lambda: clients[2].request(6000)[0] == 0, "the room that the first client left")
