"""`run` between network namespaces, against peers and witnesses that share no code with it."""
import json
import signal
import time

import pytest

from harness import HERE, PROGRAM, result
from network import FAR, Capture, add_rule, counted, routed, start_peer

QUICK = "--schedule periodic --rate 500pps --tmax 2s"


@pytest.mark.parametrize("dst, protocol, peer", [("198.19.0.1", "twamp", "scapy"),
                                                 ("2001:2:0:1::1", "stamp", "scapy"),
                                                 ("198.19.0.1", "stamp", "ippmeter")])
def test_loss_in_each_direction_equals_the_routers_counters(lab, dst, protocol, peer):
    a, router, b = routed(lab)
    if peer == "scapy":
        start_peer(lab, b, "stamp_reflector.py", dst)
    else:
        lab.start(b, [PROGRAM], "reflect --port b0", ready="ready")
    add_rule(router, "out", "forward", "udp dport 862 numgen inc mod 17 == 3 counter drop")
    add_rule(router, "back", "forward", "udp sport 862 numgen inc mod 13 == 5 counter drop")

    # A reply after Tmax is a loss that the router does not count, so a slow peer gets time.
    stream = a.result(f"run --port a0 --dst {dst} --protocol {protocol} --count 201",
                      "--schedule periodic --rate 200pps --tmax 5s")["streams"][0]

    out, back = counted(router, "out"), counted(router, "back")
    assert (out, back) == (12, 15)
    assert [(stream[d]["sent"], stream[d]["lost"]) for d in ("one_way", "reverse", "round_trip")] \
        == [(201, out), (201 - out, back), (201, out + back)]
    assert stream["timestamps"] == {"tx": "kernel", "rx": "kernel"}
    assert stream["path"]["hops"] == 1
    assert stream["path"]["gateway"] in ("198.18.0.2", "2001:2::2")
    assert stream["round_trip"]["delay_ns"]["min"] > 0


@pytest.mark.parametrize("version", [4, 6])
def test_duplicates_equal_the_firewalls_counter(lab, version):
    a, b = lab.pair()
    start_peer(lab, b, "stamp_reflector.py", FAR[version])
    add_rule(
        b, "twice", "output", "udp sport 862 @th,64,32 { 3, 20, 21, 50 } meta mark 0 meta mark "
        f"set 1 counter dup to {FAR[version][:-1]}1 device b0", "ip" if version == 4 else "ip6")

    stream = a.result(f"run --port a0 --dst {FAR[version]} --count 100", QUICK)["streams"][0]

    assert stream["round_trip"]["duplicates"] == counted(b, "twice") == 4
    assert (stream["round_trip"]["received"], stream["round_trip"]["reordered"]) == (100, 0)


def test_a_stateless_reflector_leaves_the_direction_of_loss_unknown(lab):
    a, b = lab.pair()
    start_peer(lab, b, "stamp_reflector.py", FAR[4], "--stateless --cut 38 --offset -5")
    add_rule(b, "out", "input", "udp dport 862 numgen inc mod 10 == 3 counter drop")

    document = a.result(f"run --port a0 --dst {FAR[4]} --count 50", QUICK)

    stream = document["streams"][0]
    assert stream["round_trip"]["lost"] == counted(b, "out") == 5
    assert stream["one_way"]["lost"] is None and stream["reverse"]["lost"] is None
    assert stream["path"]["hops"] is None, "a reply of 38 bytes has no TTL"
    assert -5e9 < stream["one_way"]["delay_ns"]["min"] < -3e9
    assert 0 < stream["round_trip"]["delay_ns"]["min"] < 2e9
    assert document["clock"]["synchronized"] is False
    assert any("not synchronized" in warning for warning in document["warnings"])


def test_tshark_finds_type_p_and_right_checksums(lab, tmp_path):
    a, b = lab.pair(mtu=9000)
    sizes = [111, 112, 113, 114, 117, 2047, 2049, 9000]
    kinds = {"plain": {}, "stamp": {"protocol": "stamp", "frame_size": [130, 131, 1518]},
             "zero": {"padding": "zero"}, "tagged": {"vlan": [10, 20], "pcp": 5},
             "labelled": {"vlan": 30, "mpls": [16, 17]}}
    streams = [{
        "name": f"{name}{version}",
        "dst": FAR[version],
        "src_port": 50000 + 10 * i + version,
        **extra
    } for i, (name, extra) in enumerate(kinds.items()) for version in (4, 6)]
    pipeline = tmp_path / "wire.json"
    pipeline.write_text(json.dumps({"frame_size": sizes, "dscp": "AF41", "ecn": 1, "ttl": 77,
                                    "dst_mac": "02:00:00:00:00:09", "streams": streams}))
    capture = Capture(lab, b, "b0", tmp_path / "wire.pcap", 24 * len(streams),
                      "ether dst 02:00:00:00:00:09")

    a.result("run", pipeline, "--port a0 --count 24 --rate 500pps --tmax 10ms")

    frames = capture.fields("udp.srcport", "udp.checksum", "udp.checksum.status", "frame.len",
                            "ip.checksum.status", "ip.dsfield", "ipv6.tclass", "ip.ttl",
                            "ipv6.hlim", "ieee8021ad.id", "vlan.id", "vlan.priority", "mpls.label",
                            "udp.payload")
    for stream in streams:
        ours = [frame for frame in frames if int(frame["udp.srcport"]) == stream["src_port"]]
        wanted = stream.get("frame_size", sizes)
        assert [int(frame["frame.len"]) + 4 for frame in ours] == wanted * (24 // len(wanted))
        for number, frame in enumerate(ours):
            assert frame["udp.checksum.status"] == "1" and int(frame["udp.checksum"], 16) != 0
            assert frame["ip.checksum.status"] == ("1" if stream["name"].endswith("4") else "")
            assert int(frame["ip.dsfield"] or frame["ipv6.tclass"], 16) == 34 << 2 | 1
            assert (frame["ip.ttl"] or frame["ipv6.hlim"]) == "77"
            assert int(frame["udp.payload"][:8], 16) == number
        tags = tuple(ours[0][key]
                     for key in ("ieee8021ad.id", "vlan.id", "vlan.priority", "mpls.label"))
        assert tags == {"tagged": ("10", "20", "5", ""), "labelled": ("", "30", "0", "16,17")}.get(
            stream["name"][:-1], ("", "", "", ""))
        tails = {frame["udp.payload"][-16:] for frame in ours}
        assert len(tails) == (1 if "padding" in stream else 24)


@pytest.mark.parametrize("src, dst", [("198.18.0.77", "198.19.0.1"),
                                      ("2001:2::77", "2001:2:0:1::1")])
def test_the_gateway_is_answered_whenever_it_asks(lab, src, dst):
    a, router, b = routed(lab)
    lab.start(b, [PROGRAM], "reflect --port b0", ready="ready")
    run = lab.start(a, [PROGRAM], f"run --port a0 --src {src} --dst {dst} --duration 90s --json",
                    QUICK)

    for _ in range(4):
        router.run("ip neighbour flush dev r0")
        while "REACHABLE" not in router.run(f"ip neighbour show {src}").stdout:
            assert run.child.poll() is None, run.stderr
            time.sleep(0.05)
    run.child.send_signal(signal.SIGINT)

    assert run.wait() == 130, run.stderr
    assert json.loads(run.stdout)["streams"][0]["round_trip"]["received"] > 0
    assert json.loads(run.stdout)["streams"][0]["round_trip"]["lost"] == 0
    assert json.loads(run.stdout)["tester"]["control_frames"] >= 4


def test_a_tagged_question_gets_a_tagged_answer(lab, tmp_path):
    a, b = lab.pair()
    lab.start(b, [PROGRAM], "reflect --port b0 --src 192.0.2.2,2001:db8::2", ready="ready")
    capture = Capture(lab, a, "a0", tmp_path / "tagged.pcap", 8, "vlan 5")
    for src, dst in (("192.0.2.1", "192.0.2.2"), ("2001:db8::1", "2001:db8::2")):
        stream = a.result(f"run --port a0 --vlan 5 --src {src} --dst {dst} --count 1",
                          QUICK)["streams"][0]
        assert stream["round_trip"]["received"] == 1
    answers = capture.fields("arp.src.proto_ipv4", "icmpv6.checksum.status",
                             where="arp.opcode == 2 || icmpv6.type == 136")
    assert answers[0]["arp.src.proto_ipv4"] == "192.0.2.2"
    assert answers[-1]["icmpv6.checksum.status"] == "1"


def test_what_is_wrong_is_said_before_any_test_packet_leaves(lab, tmp_path):
    a, b = lab.pair()
    add_rule(b, "seen", "prerouting", "udp dport 862 counter")
    for flags, status, cause in (
            ("--gateway 198.18.0.99", 3, "gateway 198.18.0.99 did not answer ARP"),
            ("--frame-size 2000", 2, "MTU"),
            ("--timestamps hardware", 3, "hardware"),
            (f"-o {tmp_path}/absent/result.json", 2, "absent"),
            (f"--singletons {tmp_path}/absent/all.csv", 2, "absent"),
            (f"--calibration {tmp_path}/absent.json", 2, "absent.json")):
        assert cause in a.ippmeter(f"run --port a0 --dst {FAR[4]} --count 5", flags,
                                   status=status).stderr
    assert "a0" in a.ippmeter(f"run --port a9 --dst {FAR[4]}", status=None).stderr
    assert counted(b, "seen") == 0


def test_an_icmp_error_is_shown_with_the_loss(lab):
    a, _ = lab.pair()
    document = a.result(f"run --port a0 --dst {FAR[4]} --count 3 --tmax 500ms")
    stream = document["streams"][0]
    assert stream["round_trip"]["lost"] == 3
    assert stream["path"]["icmp_errors"][0]["reason"] == "port unreachable"
    assert any("says that UDP port 862 is closed" in warning for warning in document["warnings"])


@pytest.mark.parametrize("peer, flags", [("reflector", ""), ("loopback", "--loopback")])
def test_two_processes_measure_each_other_over_memif(lab, tmp_path, peer, flags):
    socket = f"socket={tmp_path}/memif.sock,socket-abstract=no"
    far = lab.start(HERE, [PROGRAM],
                    f"reflect --json --port net_memif0,role=server,{socket}",
                    flags,
                    ready="ready")

    stream = result(f"run --port net_memif0,role=client,{socket} --peer {peer} --dst 198.19.0.1",
                    "--count 500 --rate 2000pps --tmax 20s")["streams"][0]

    assert (stream["round_trip"]["received"], stream["round_trip"]["duplicates"]) == (500, 0)
    assert (stream["one_way"] is None) == (peer == "loopback")
    assert far.stop() == 0
    assert json.loads(far.stdout)["counters"]["reflected"] == 500
