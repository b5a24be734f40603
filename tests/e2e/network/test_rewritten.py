"""Packets whose addresses or ports the path changes, and replies that come in fragments."""
import json

import pytest

from harness import PROGRAM
from network import add_rule, counted, routed, start_peer

SHORT = "--count 20 --rate 400pps --schedule periodic"
THROUGH = "run --port a0 --rx-port a1 --src 198.18.1.2 --dst 198.18.2.2 --gateway 198.18.1.1"


def translate(router, hook, rule):
    router.run("nft -f -", input=f"table inet n {{ chain c {{ type nat hook {hook} priority 0; "
               f"{rule}; }}; }}\n")


def around_router(lab):
    tester, router = lab.host(), lab.host()
    for port, inner, net in (("a0", "r0", "198.18.1"), ("a1", "r1", "198.18.2")):
        lab.cable(tester, port, router, inner)
        tester.run(f"ip address add {net}.2/24 dev {port}")
        router.run(f"ip address add {net}.1/24 dev {inner}")
    router.run("sysctl -qw net.ipv4.ip_forward=1")
    return tester, router


def three_streams(tmp_path):
    """They share their numbers, and their send times to the microsecond."""
    path = tmp_path / "streams.json"
    path.write_text(json.dumps({"start_window": "0s",
                                "streams": [{"src_port": 50000 + i} for i in range(3)]}))
    return path


def test_each_stream_keeps_its_own_packets_through_a_nat(lab, tmp_path):
    tester, router = around_router(lab)
    translate(router, "postrouting", "meta l4proto udp snat ip to 198.18.2.1:40000-40100 random")
    add_rule(router, "drop1", "forward", "udp sport 50001 @th,64,32 { 0, 1, 7 } counter drop")
    add_rule(tester, "arrived", "ingress device a1", "udp dport 862 counter", "netdev")
    document = tester.result(THROUGH, three_streams(tmp_path), SHORT, "--frame-size 64 --tmax 2s")
    streams = document["streams"]
    assert [s["one_way"]["lost"] for s in streams] == [0, counted(router, "drop1"), 0] == [0, 3, 0]
    assert sum(s["one_way"]["received"] for s in streams) == counted(tester, "arrived")
    seen = [s["path"]["rewritten"] for s in streams]
    assert {(r["src"], r["dst"], r["dst_port"]) for r in seen} == {
        ("198.18.2.1", "198.18.2.2", 862)}
    assert len({r["src_port"] for r in seen} & set(range(40000, 40101))) == 3


@pytest.mark.parametrize("flags", ["--protocol icmp", "--spread 4", "--timestamps software",
                                   "--protocol stamp --padding zero"])
def test_other_packets_pass_a_nat(lab, flags):
    tester, router = around_router(lab)
    translate(router, "postrouting", "masquerade random")
    stream = tester.result(THROUGH, SHORT, "--tmax 20s", flags)["streams"][0]
    assert (stream["one_way"]["received"], stream["one_way"]["duplicates"]) == (20, 0)
    assert stream["path"]["rewritten"]["src"] == "198.18.2.1"


def test_a_stream_too_fast_to_log_passes_a_nat(lab):
    tester, router = around_router(lab)
    translate(router, "postrouting", "masquerade")
    add_rule(tester, "arrived", "ingress device a1", "udp dport 862 counter", "netdev")
    document = tester.result(THROUGH, "--count 6000 --rate max --frame-size 64 --tmax 20s")
    assert document["streams"][0]["one_way"]["received"] == counted(tester, "arrived") == 6000


def test_a_balancer_may_give_each_packet_another_port(lab):
    tester, router = around_router(lab)
    add_rule(router, "spray", "forward", "udp dport 862 counter udp dport set numgen inc mod 20 "
             "map { " + ", ".join(f"{i} : {7000 + i}" for i in range(20)) + " }")
    stream = tester.result(THROUGH, SHORT, "--tmax 20s")["streams"][0]
    assert stream["one_way"]["received"] == counted(router, "spray") == 20
    rewritten = stream["path"]["rewritten"]
    assert [r["dst_port"] for r in [rewritten] + rewritten["others"]] == list(range(7000, 7016))
    assert not rewritten["all_listed"]


def test_nat64_counts_neither_a_stranger_nor_an_earlier_run(lab, tmp_path):
    tester, box = lab.host(), lab.host()
    lab.cable(tester, "a0", box, "m0")
    lab.cable(tester, "a1", box, "m1")
    start_peer(lab, box, "translator.py", tmp_path / "drop")
    command = "run --port a0 --rx-port a1 --frame-size 64 --seed 7", three_streams(tmp_path), SHORT
    for stream in tester.result(*command, "--tmax 20s")["streams"]:
        assert (stream["one_way"]["received"], stream["one_way"]["duplicates"]) == (20, 0)
        assert stream["path"]["rewritten"]["dst"] == "2001:2:0:64::c613:1"
    (tmp_path / "drop").touch()
    add_rule(tester, "arrived", "ingress device a1", "udp dport 862 counter", "netdev")
    for stream in tester.result(*command, "--tmax 1s")["streams"]:
        assert (stream["one_way"]["received"], stream["path"]["rewritten"]) == (0, None)
    assert counted(tester, "arrived") == 2 * 3 * 20


@pytest.mark.parametrize("flags", ["", "--protocol icmp", "--protocol stamp --tlvs location",
                                   "--protocol stamp --auth-mode authenticated"])
def test_replies_may_come_from_another_address(lab, tmp_path, flags):
    a, router, b = routed(lab)
    keys = tmp_path / "keys"
    keys.write_text('lab "a long enough passphrase"\n')
    keys.chmod(0o600)
    secured = ["--key-file", keys] if "auth" in flags else []
    add_rule(router, "moved", "forward", "ip saddr 198.19.0.1 counter ip saddr set 198.19.0.77")
    lab.start(b, [PROGRAM], "reflect --port b0", *secured, ready="ready")
    document = a.result("run --port a0 --dst 198.19.0.1 --tmax 20s", SHORT, flags, *secured)
    stream = document["streams"][0]
    assert stream["round_trip"]["received"] == counted(router, "moved") == 20
    assert stream["path"]["rewritten"]["src"] == "198.19.0.77"


@pytest.mark.parametrize("flags", ["--dst 198.19.0.1 --protocol icmp", "--dst 198.19.0.1",
                                   "--dst 2001:2:0:1::1 --protocol icmp",
                                   "--dst 2001:2:0:1::1 --protocol stamp --ssid 1"])
def test_fragmented_replies_are_reassembled(lab, flags):
    a, _, b = routed(lab)
    b.run("ip route replace default via 198.19.0.2 mtu lock 1300")
    b.run("ip route replace default via 2001:2:0:1::2 mtu lock 1300")
    if "icmp" not in flags:
        start_peer(lab, b, "stamp_reflector.py", flags.split()[1])
    document = a.result("run --port a0 --frame-size 1518 --tmax 20s", SHORT, flags)
    stream = document["streams"][0]
    assert stream["round_trip"]["received"] == stream["path"]["reassembled"] == 20
    assert any("20 replies came in fragments" in warning for warning in document["warnings"])
