"""`run --twamp-control` against an independent server, and against our own by every way."""
import json
import os
import socket
import struct

import pytest

from harness import PROGRAM, execute, ippmeter, need, wait_until
from network import FAR
from twamp_peer import (MODES, PASSPHRASE, Background, Packets, Server, flip, key_file, secured_by,
                        start_reflector)

RUN = "run --port a0 --twamp-control --rate 500pps --tmax 20s"
COUNTS = ("sent", "received", "duplicates", "corrupt")


def counts(stream):
    return [stream["round_trip"][key] for key in COUNTS]


@pytest.mark.parametrize("mode", MODES)
def test_an_independent_server_understands_every_field(lab, tmp_path, mode):
    a, b = lab.pair()
    server = Server(lab, b)
    serving = Background(server.serve, 10)
    size = 27 + (48 if mode in ("authenticated", "encrypted") else 14)

    done = a.ippmeter(RUN, f"--dst {FAR[4]} --count 10 --dscp 46 --payload-size {size} --json",
                      "--singletons", tmp_path / "out.bin", "--verbose",
                      secured_by(mode, key_file(tmp_path)))

    stream = json.loads(done.stdout)["streams"][0]
    assert struct.unpack("!B3xI", serving.outcome()[:8]) == (3, 1)
    assert struct.unpack("!BB10xHH4s12x4s12x16xIQQI8x", server.request[:96]) == (
        5, 4, stream["type_p"]["src_port"], 862, socket.inet_aton("198.18.0.1"),
        socket.inet_aton(FAR[4]), 27, 0, 20 << 32, 46 << 24)
    assert counts(stream) == [10, 10, 0, 0] and stream["type_p"]["dst_port"] == Server.PORT
    assert (stream["session"]["auth_mode"], stream["session"]["control"]["way"]) == (mode, "kernel")
    output = (done.stdout + done.stderr).encode() + (tmp_path / "out.bin").read_bytes()
    for secret in filter(None, (PASSPHRASE, server.keys[:16], server.keys[16:])):
        assert secret not in output and secret.hex().encode() not in output


@pytest.mark.parametrize("mode", ["authenticated", "encrypted"])
def test_forged_truncated_and_replayed_replies_change_no_delay_and_hide_no_loss(lab, tmp_path,
                                                                                mode):
    a, b = lab.pair()
    server = Server(lab, b)
    other_session = Packets(mode, os.urandom(48), os.urandom(16))

    def answer(number, request):
        """Each forgery comes first and claims an hour's delay. Number 4 gets no true reply."""
        true = server.packets.reply(number, request)
        false = server.packets.reply(number, request, shift=3600 * 10**9)
        foreign = other_session.reply(number, other_session.request(number))
        forgeries = [flip(false, 1), flip(false, 100), false[:111], false[:20], b"", foreign]
        return forgeries + {4: [], 6: [true, true]}.get(number, [true])

    serving = Background(server.serve, 10, answer)
    found = a.result(RUN, f"--dst {FAR[4]} --count 10 --payload-size 112 --tmax 2s",
                     secured_by(mode, key_file(tmp_path)))

    serving.outcome()
    stream = found["streams"][0]
    assert counts(stream) == [10, 9, 1, 0] and stream["session"]["not_authentic"] == 60
    assert stream["one_way"]["delay_ns"]["max"] < 2e9
    assert any("60 replies failed authentication" in warning for warning in found["warnings"])


def speak(text):
    return lambda server: (server.accept(), server.sock.sendall(text))


BAD_SERVERS = {
    "stalls": (speak(bytes(30)), "--control-timeout 200ms", "greeting did not come within 200ms"),
    "stalls later": (Server.set_up, "--control-timeout 500ms", "did not come within 500ms"),
    "is another service": (speak(b"220 mail.example ESMTP ready, and not TWAMP at all\r\n" * 2), "",
                           "greeting is not TWAMP's"),
    "hangs up": (lambda s: (s.accept(), s.sock.close()), "", "closed the connection before"),
    "offers nothing": (lambda s: s.greet(0), "", "will not serve this client"),
    "lacks the mode": (lambda s: s.greet(9), "", "does not offer encrypted mode; set auth_mode to "
                       "one that it does: open, mixed"),
    "lacks a feature": (Server.greet, "--timestamp-format ptp", "does not offer PTP timestamps"),
    "asks for hours of work": (lambda s: s.greet(count=2**31), "", "more than max_key_rounds"),
    "asks for too little": (lambda s: s.greet(count=1), "", "at least 1024"),
    "refuses the key": (lambda s: s.set_up(1), "", "check that key_id and the passphrase"),
    "refuses the session": (lambda s: s.grant(5), "", "short of resources for now (Accept 5)"),
    "is impersonated": (lambda s: s.grant(spoil=lambda m: flip(m, 3)), "",
                        "Accept-Session failed authentication"),
    "will not start": (lambda s: s.start(2), "", "would not start the sessions"),
}


def test_a_server_that_stalls_refuses_or_sends_nonsense_is_explained(lab, tmp_path):
    a, b = lab.pair()

    def complaint(flags=""):
        return a.ippmeter(RUN, f"--dst {FAR[4]} --count 1", flags,
                          secured_by("encrypted", key_file(tmp_path)), status=3).stderr

    assert f"TWAMP server {FAR[4]} port 862: connection refused" in complaint()
    server = Server(lab, b)
    for case, (conduct, flags, explanation) in BAD_SERVERS.items():
        serving = Background(conduct, server)
        assert explanation in complaint(flags), case
        serving.join()


def test_a_server_that_leaves_in_mid_run_ends_the_run(lab):
    a, b = lab.pair()
    server = Server(lab, b)
    Background(lambda: (server.start(), server.udp.recv(2000), server.sock.close()))
    found = a.result(RUN, f"--dst {FAR[4]} --duration 10min", status=3)
    assert not found["complete"] and "TWAMP server" in found["failure"]
    assert found["tester"]["sessions_ended"] == 1
    assert any("closed the connection before the end" in text for text in found["warnings"])


def test_streams_share_a_connection_that_tshark_understands(lab, tmp_path):
    need("tcpdump", "tshark")
    a, b = lab.pair()
    capture = tmp_path / "ours.pcap"
    start_reflector(lab, b, "--twamp-control")
    tcpdump = lab.start(a, "tcpdump -Z root -U --immediate-mode -i a0 -w", capture, "tcp or udp",
                        ready="listening")
    pipeline = tmp_path / "two.json"
    pipeline.write_text(json.dumps({"dst": FAR[6], "control_dscp": 48, "streams": [
        {"name": "voice", "dscp": 46, "dst_port": 20001, "payload_size": 41},
        {"name": "bulk", "dscp": 10, "dst_port": 20002, "payload_size": 1000}]}))

    streams = a.result(RUN, pipeline, "--count 5")["streams"]

    def frames(where, *names):
        """The dissector learns the ports of only the first session of a connection."""
        lines = execute([
            "tshark", "-n", "-r", capture, "-d", "udp.port==20002,twamp.test", "-Y", where, "-T",
            "fields", *(word for name in names for word in ("-e", name))
        ],
                        status=None).stdout
        return [tuple(line.split("\t")) for line in lines.splitlines()]

    wait_until(lambda: frames("tcp.flags.fin == 1", "frame.number"), "the end of the connection")
    tcpdump.stop()
    assert [counts(stream) for stream in streams] == [[5, 5, 0, 0]] * 2
    assert [stream["path"]["received_dscp"] for stream in streams] == [[46], [10]]
    control = frames("twamp.control && !_ws.malformed", "_ws.col.Info", "ipv6.tclass.dscp",
                     "twamp.control.padding_length")
    assert [info.split(",")[0] for info, _, _ in control] == [
        "Server Greeting", "Setup Response", "Server Start", "Request Session", "Accept Session",
        "Request Session", "Accept Session", "Start Sessions", "Start Sessions ACK", "Stop Session"]
    assert {dscp for _, dscp, _ in control} == {"48"}
    assert [padding for _, _, padding in control if padding] == ["27", "986"]
    replies = frames("twamp.test && !_ws.malformed && udp.srcport < 30000", "udp.srcport",
                     "twamp.test.seq_number", "twamp.test.sender_seq_number",
                     "twamp.test.sender_ttl")
    assert sorted(replies) == [(port, str(n), str(n), "255") for port in ("20001", "20002")
                               for n in range(5)]


def test_our_two_ends_agree_on_every_feature(lab, tmp_path):
    a, b = lab.pair()
    keys = key_file(tmp_path)
    start_reflector(lab, b, "--twamp-control --key-file", keys)
    pipeline = tmp_path / "features.json"
    pipeline.write_text(json.dumps({"streams": [
        {"name": mode, "auth_mode": mode, "key_id": "tester", "key_file": str(keys)}
        for mode in ("authenticated", "encrypted", "mixed")] + [{"name": "open"}]}))

    found = a.result(RUN, pipeline, f"--dst {FAR[4]} --count 20 --dscp 34 --ecn 2 --symmetrical",
                     "--dscp-monitoring --timestamp-format ptp")

    for stream in found["streams"]:
        assert counts(stream) == [20, 20, 0, 0]
        assert (stream["session"]["forward_dscp"], stream["session"]["forward_ecn"]) == (
            {"34": 20}, {"2": 20})
        assert all(abs(stream[way]["delay_ns"]["min"]) < 1e9 for way in ("one_way", "reverse"))


@pytest.mark.parametrize("near, far, tag", [("198.18.7.1", "198.18.7.2", "--vlan 7"),
                                            ("2001:2:0:7::1", "2001:2:0:7::2", "")])
def test_the_exception_path_serves_addresses_that_no_kernel_has(lab, tmp_path, near, far, tag):
    a, b = lab.pair()
    keys = key_file(tmp_path)
    process = start_reflector(lab, b, f"--twamp-control --src {far} --key-file", keys)
    before = a.run("ip -brief address").stdout

    stream = a.result(RUN, f"--src {near} --dst {far} {tag} --count 20",
                      secured_by("encrypted", keys))["streams"][0]

    assert counts(stream) == [20, 20, 0, 0] and stream["session"]["control"]["way"] == "exception"
    process.wait_for(f"TWAMP client {near}: encrypted session")
    assert a.run("ip -brief address").stdout == before


@pytest.mark.parametrize("way, flags", [("exception", ""),
                                        ("management", "--control-address 127.0.0.1")])
def test_a_dpdk_port_is_controlled_in_band_or_over_management(lab, tmp_path, way, flags):
    host = lab.host()
    link = f"socket={tmp_path}/memif.sock,socket-abstract=no --twamp-control {flags}"
    lab.start(host, [PROGRAM], f"reflect --port net_memif0,role=server,{link}", ready="ready")
    stream = host.result(f"run --port net_memif0,role=client,{link} --dst 198.19.0.1",
                         "--count 20 --rate 500pps --tmax 20s")["streams"][0]
    assert counts(stream) == [20, 20, 0, 0] and stream["session"]["control"]["way"] == way


@pytest.mark.parametrize("flags, explanation", [
    ("--auth-mode encrypted --key-file k", "needs twamp_control"),
    ("--twamp-control --auth-mode mixed", "key_file is missing"),
    ("--twamp-control --auth-mode mixed --key-file k", "key_id is missing"),
    ("--twamp-control --key-file k", "no effect in open mode"),
    ("--twamp-control --frame-size 128,256", "one packet size"),
    ("--twamp-control --protocol stamp", "STAMP has no control protocol"),
    ("--protocol stamp --tlvs all --spread 2", "spread cannot go with"),
    ("--tlvs all", "set protocol to stamp"),
    ("--protocol stamp --tlvs all --frame-size 128", "the least is 202"),
])
def test_settings_that_cannot_work_together_are_refused(flags, explanation):
    assert explanation in ippmeter("run --port net_null0 --dst 198.19.0.1", flags, status=2).stderr


def test_a_bad_key_file_is_not_quoted(tmp_path):
    keys = tmp_path / "keys"
    keys.write_text("first-secret\nsecond-secret\n")
    said = ippmeter("reflect --port net_null0 --duration 1s --key-file", keys, status=2).stderr
    assert "line 2" in said and "secret" not in said.replace(str(keys), "")
