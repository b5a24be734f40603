"""The network changes in mid-run. ping, and so the kernel, shows what need be lost."""
import json
import re

import pytest

from harness import PROGRAM, wait_until
from network import add_rule, counted, routed

NEAR, FAR = {4: "198.18.0", 6: "2001:2:0:0:"}, {4: "198.19.0", 6: "2001:2:0:1:"}
STREAM = "--rate 100pps --schedule periodic --tmax 2s --json"


def address(net, version, number):
    return f"{net[version]}{'.' if version == 4 else ':'}{number}"


def add_address(host, device, net, version, number):
    suffix = "/24" if version == 4 else "/64 nodad"
    host.run(f"ip address add {address(net, version, number)}{suffix} dev {device}")


def mac_of(host, device):
    return json.loads(host.run(f"ip -j link show {device}").stdout)[0]["address"]


class TwoRouters:
    """a0 (.1) and b0 (.1) are bridges, each with a cable to either router (.11 and .12). The first
    router also has .2 on both links, which is the hosts' gateway."""

    def __init__(self, lab, version):
        self.version = version
        self.a, self.b, *self.routers = (lab.host() for _ in range(4))
        self.dst = address(FAR, version, 1)
        for number, router in enumerate(self.routers):
            router.run("sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1")
            add_rule(router, "requests", "forward", "udp dport 862 counter")
            add_rule(router, "replies", "forward", "udp sport 862 counter")
        for host, name, inner, net in ((self.a, "a0", "r0", NEAR), (self.b, "b0", "r1", FAR)):
            host.run(f"ip link add {name} address 02:00:00:00:00:{name} up type bridge",
                     "mcast_snooping 0")
            for number, router in enumerate(self.routers):
                lab.cable(host, f"p{number}", router, inner)
                host.run(f"ip link set p{number} master {name}")
                add_address(router, inner, net, version, 11 + number)
            add_address(host, name, net, version, 1)
            add_address(self.routers[0], inner, net, version, 2)
            host.run(f"ip route add default via {address(net, version, 2)}")
        self.a.run(f"ping -c 1 -w 20 {self.dst}")

    def await_requests(self, router, count):
        wait_until(lambda: counted(self.routers[router], "requests") >= count, "requests")

    def fail_over(self, announce):
        """The first router dies and the second takes its addresses, as with VRRP."""
        old, new = self.routers
        for host in (self.a, self.b):
            host.run("ip link set p0 nomaster")
        for inner, net in (("r0", NEAR), ("r1", FAR)):
            add_address(new, inner, net, self.version, 2)
        if announce:
            new.run("sysctl -qw net.ipv4.conf.all.arp_notify=1 net.ipv6.conf.all.ndisc_notify=1")
            for inner in ("r0", "r1"):  # setting the MAC address makes the kernel announce it
                new.run(f"ip link set {inner} address {mac_of(new, inner)}")


def finish(run):
    """Ends a run, and gives its document and its stream."""
    run.stop()
    document = json.loads(run.stdout)
    return document, document["streams"][0]


def missed(trip):
    return trip["lost"] + trip["undecided"]


@pytest.mark.parametrize("version", [4, 6])
def test_a_failover_loses_no_more_than_ping(lab, version):
    net = TwoRouters(lab, version)
    reflector = lab.start(net.b, [PROGRAM], "reflect --port b0 --json", ready="ready")
    run = lab.start(net.a, [PROGRAM], f"run --port a0 --dst {net.dst} --duration 100s", STREAM)
    net.await_requests(0, 5)
    ping = lab.start(net.a, f"ping -n -D -i 0.01 -w 100 {net.dst}")
    wait_until(lambda: "icmp_seq" in ping.stdout, "ping")
    net.fail_over(announce=True)
    net.await_requests(1, 30)
    document, stream = finish(run)
    ping.stop()
    reflector.stop()
    # ping slows down while it gets no reply, so its outage is compared in time and not in packets.
    times = [float(time) for time in re.findall(r"^\[([\d.]+)\] \d+ bytes", ping.stdout, re.M)]
    outage = max(later - earlier for earlier, later in zip(times, times[1:]))
    # The margin is for a stall of the control lcore, on a host whose CPUs are shared.
    assert missed(stream["round_trip"]) <= 100 * outage + 10
    change, = stream["path"]["changes"]
    assert (change["from"]["dst_mac"], change["to"]["dst_mac"]) == tuple(
        mac_of(router, "r0") for router in net.routers)
    assert document["t0"] < change["time"] < document["tf"]
    assert any("next hop changed" in warning for warning in document["warnings"])
    back = json.loads(reflector.stdout)["path"]["changes"][-1]
    assert back["to"]["dst_mac"] == mac_of(net.routers[1], "r1")


@pytest.mark.parametrize("port", ["a0", "xdp:a0"])
def test_a_silent_failover_is_found_when_replies_stop(lab, port):
    a, router, b = routed(lab)
    add_rule(router, "requests", "forward", "icmp type echo-request counter")
    run = lab.start(a, [PROGRAM], f"run --port {port} --dst 198.19.0.1 --protocol icmp",
                    "--duration 10s", STREAM)
    wait_until(lambda: counted(router, "requests") >= 5, "requests")
    # A static entry keeps the router from asking, which would give its new address away.
    router.run("ip link set r0 address 02:00:00:00:00:99")
    router.run(f"ip neighbour replace 198.18.0.1 lladdr {mac_of(a, 'a0')} dev r0")
    before = counted(router, "requests")
    wait_until(lambda: counted(router, "requests") >= before + 10, "more requests", timeout=20)
    change, = finish(run)[1]["path"]["changes"]
    assert (change["cause"], change["to"]["dst_mac"]) == ("neighbour", "02:00:00:00:00:99")


@pytest.mark.parametrize("version", [4, 6])
def test_each_end_follows_its_kernels_route(lab, version):
    net = TwoRouters(lab, version)
    lab.start(net.b, [PROGRAM], "reflect --port b0", ready="ready")
    run = lab.start(net.a, [PROGRAM], f"run --port a0 --dst {net.dst} --duration 100s", STREAM)
    net.await_requests(0, 5)
    net.b.run(f"ip route replace default via {address(FAR, version, 12)}")
    wait_until(lambda: counted(net.routers[1], "replies") >= 5, "replies", timeout=20)
    assert counted(net.routers[1], "requests") == 0
    net.a.run(f"ip route replace default via {address(NEAR, version, 12)}")
    net.await_requests(1, 5)
    stream = finish(run)[1]
    assert stream["round_trip"]["lost"] == 0
    assert stream["round_trip"]["sent"] == sum(counted(r, "requests") for r in net.routers)
    assert [(change["cause"], change["to"]["gateway"][-2:])
            for change in stream["path"]["changes"]] == [("route", "12")]


def test_each_strand_takes_its_own_route(lab):
    net = TwoRouters(lab, 4)
    net.a.run("ip route add default via 198.18.0.12 table 7")
    net.a.run("ip rule add ipproto udp sport 50001 table 7")
    net.a.result(f"run --port a0 --dst {net.dst} --spread 4 --src-port 50000 --count 20",
                 "--rate 400pps --tmax 50ms")
    assert [counted(router, "requests") for router in net.routers] == [15, 5]


def test_a_route_that_leaves_the_port_is_reported(lab):
    a, router, b = routed(lab)
    lab.cable(a, "a1", router, "r2")
    add_rule(router, "requests", "forward", "icmp type echo-request counter")
    run = lab.start(a, [PROGRAM], "run --port a0 --dst 198.19.0.1 --protocol icmp --duration 100s",
                    STREAM)
    wait_until(lambda: counted(router, "requests") >= 5, "requests")
    a.run("ip route replace default dev a1")
    before = counted(router, "requests")
    wait_until(lambda: counted(router, "requests") >= before + 50, "more requests")
    document, stream = finish(run)
    assert [change["cause"] for change in stream["path"]["changes"]] == [
        "other_interface", "route_withdrawn"]
    assert any("moved to a1" in warning for warning in document["warnings"])


def test_the_reflector_has_the_hosts_addresses(lab):
    a, router, b = routed(lab)
    lab.cable(b, "b1", router, "r2")
    b.run("ip address add 198.19.9.1/32 dev lo")
    b.run("ip address add 198.19.8.1/24 dev b1")
    router.run("ip route add 198.19.8.0/23 via 198.19.0.1")
    add_rule(b, "errors", "output", "icmp type destination-unreachable counter")
    lab.start(b, [PROGRAM], "reflect --port b1 --twamp-control", ready="ready")
    lab.start(b, [PROGRAM], "reflect --port b0 --twamp-control", ready="ready")

    def received(flags):
        document = a.result("run --port a0 --count 5 --rate 200pps --tmax 2s", flags)
        return document["streams"][0]["round_trip"]["received"]

    assert received("--dst 198.19.9.1 --twamp-control") == received("--dst 198.19.8.1") == 5
    b.run("ip address add 198.19.0.7/24 dev b0")
    wait_until(lambda: "198.19.0.7%b0:862" in b.run("ss -Hlun").stdout, "the new address")
    assert received("--dst 198.19.0.7") == 5
    assert counted(b, "errors") == 0
