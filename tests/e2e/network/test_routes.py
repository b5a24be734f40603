"""On a kernel interface, packets go where the kernel would send them."""
import json

import pytest

from harness import PROGRAM, PYTHON
from network import add_rule, counted, routed, start_peer

SHORT = "--count 10 --rate 200pps --schedule periodic"


def second_gateway(router):
    """g2 is on r0's link, with a MAC address of its own. Counts what passes by each."""
    router.run("sysctl -qw net.ipv4.conf.all.arp_ignore=1 net.ipv4.conf.all.rp_filter=0")
    router.run("ip link add g2 link r0 up type macvlan")
    router.run("ip address add 198.18.0.9/24 dev g2 noprefixroute")
    router.run("ip address add 2001:2::9/64 dev g2 noprefixroute nodad")
    for device in ("r0", "g2"):
        add_rule(router, device, "forward", f"iifname {device} counter")


def by_gateway(router):
    return counted(router, "r0"), counted(router, "g2")


@pytest.mark.parametrize("version, rule, taken, passed_over", [
    (4, "from 198.18.0.3", "--src 198.18.0.3", ""),
    (6, "from 2001:2::3", "--src 2001:2::3", "--src 2001:2::1"),
    (4, "tos 0x10", "--dscp 4", "--dscp 2"),
    (6, "tos 0xb8", "--dscp EF", ""),
    (4, "ipproto icmp", "--protocol icmp", ""),
    (4, "ipproto udp dport 900", "--dst-port 900", ""),
    (6, "ipproto udp sport 50000", "--src-port 50000", "--src-port 50001")])
def test_a_rule_chooses_the_gateway(lab, version, rule, taken, passed_over):
    a, router, _ = routed(lab)
    second_gateway(router)
    a.run("ip address add 198.18.0.3/24 dev a0")
    a.run("ip address add 2001:2::3/64 dev a0 nodad")
    gateway, dst = ("198.18.0.9", "198.19.0.1") if version == 4 else ("2001:2::9", "2001:2:0:1::1")
    a.run(f"ip -{version} route add default via {gateway} table 7")
    a.run(f"ip -{version} rule add {rule} table 7")
    command = f"run --port a0 --dst {dst} --tmax 50ms {SHORT}"
    assert a.result(command, taken)["streams"][0]["path"]["gateway"] == gateway
    assert by_gateway(router) == (0, 10)
    a.result(command, passed_over)
    assert by_gateway(router) == (10, 10)


def test_a_source_on_another_interface_is_the_kernels(lab):
    a, router, b = routed(lab)
    a.run("ip address add 198.18.9.1/32 dev lo")
    router.run("ip route add 198.18.9.1 via 198.18.0.1")
    add_rule(a, "errors", "output", "icmp type destination-unreachable counter")
    lab.start(b, [PROGRAM], "reflect --port b0", ready="ready")
    document = a.result("run --port a0 --src 198.18.9.1 --dst 198.19.0.1 --tmax 30s", SHORT)
    assert document["streams"][0]["round_trip"]["received"] == 10
    assert counted(a, "errors") == 0


def vpn(lab):
    a, b = lab.host(), lab.host()
    start_peer(lab, a, "tun_relay.py", a.name, b.name)
    for host, number in ((a, 1), (b, 2)):
        host.run("ip link set t0 up")
        host.run(f"ip address add 198.18.5.{number}/24 dev t0")
        host.run(f"ip address add 2001:2:0:5::{number}/64 dev t0 nodad")
    return a, b


@pytest.mark.parametrize("dst", ["198.18.5.2", "2001:2:0:5::2"])
def test_run_and_reflect_on_a_tun_device(lab, dst):
    a, b = vpn(lab)
    command = f"run --port t0 --dst {dst} --tmax 30s {SHORT}"
    length = "ip length 28" if "." in dst else "ip6 length 8"
    add_rule(b, "unpadded", "input", f"{length} meta length {28 if '.' in dst else 48} counter")
    echoed = a.result(command, "--protocol icmp --payload-size 0")["streams"][0]
    assert echoed["round_trip"]["received"] == counted(b, "unpadded") == 10
    lab.start(b, [PROGRAM], "reflect --port t0 --twamp-control", ready="ready")
    for flags in ("", "--twamp-control --payload-size 1452"):
        assert a.result(command, flags)["streams"][0]["round_trip"]["received"] == 10
    assert "leave out vlan" in a.ippmeter(command, "--vlan 7", status=2).stderr


def test_observe_on_a_tun_device(lab):
    a, b = vpn(lab)
    lab.start(b, [PYTHON, "-c", "import socket, sys\n"
                  "server = socket.create_server(('', 900)); print('ready', file=sys.stderr)\n"
                  "server.accept()[0].recv(1)"], ready="ready")
    observer = lab.start(a, [PROGRAM], "observe --port t0 --json", ready="ready")
    a.run([PYTHON, "-c", "import socket\n"
           "client = socket.create_connection(('198.18.5.2', 900)); client.send(b'x')\n"
           "client.recv(1)"])
    observer.stop()
    assert "198.18.5.2" in json.dumps(json.loads(observer.stdout)["connections"])
