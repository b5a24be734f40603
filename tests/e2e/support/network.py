"""Independent witnesses on a test network: nftables' counters, tshark, and the peers' scripts."""
import json
import pathlib

from harness import PYTHON, execute, need, wait_until

PEERS = pathlib.Path(__file__).parent / "peers"
FAR = {4: "198.18.0.2", 6: "2001:2::2"}


def routed(lab):
    """a0 (198.18.0.1) and b0 (198.19.0.1), with a Linux router between."""
    a, router, b = lab.host(), lab.host(), lab.host()
    router.run("sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1")
    for host, name, inner, v4, v6 in ((a, "a0", "r0", "198.18.0", "2001:2:0:0"),
                                      (b, "b0", "r1", "198.19.0", "2001:2:0:1")):
        lab.cable(host, name, router, inner)
        for end, device, number in ((host, name, 1), (router, inner, 2)):
            end.run(f"ip address add {v4}.{number}/24 dev {device}")
            end.run(f"ip address add {v6}::{number}/64 dev {device} nodad")
        host.run(f"ip route add default via {v4}.2")
        host.run(f"ip route add default via {v6}::2")
    return a, router, b


def start_peer(lab, host, script, *arguments):
    return lab.start(host, [PYTHON], PEERS / script, *arguments, ready="ready")


def start_dnsmasq(lab, host):
    """It knows host.test, and that no other name in .test exists."""
    need("dnsmasq")
    return lab.start(host, "dnsmasq --no-daemon --conf-file=/dev/null --no-resolv --no-hosts",
                     "--local=/test/ --host-record=host.test,198.18.0.7,2001:2::7", ready="started")


def add_rule(host, name, hook, rule, family="inet"):
    """Adds a rule in a table of its own. The rule must hold one `counter`."""
    need("nft")
    host.run("nft -f -", input=f"table {family} {name} {{ chain c {{ type filter hook {hook} "
             f"priority 0; {rule}; }}; }}\n")


def counted(host, name):
    for item in json.loads(host.run("nft -j list ruleset").stdout)["nftables"]:
        if item.get("rule", {}).get("table") == name:
            return next(e["counter"]["packets"] for e in item["rule"]["expr"] if "counter" in e)
    raise KeyError(name)


class Capture:
    """The frames on an interface that pass a filter, as tshark decodes them."""

    def __init__(self, lab, host, interface, path, count, expression=""):
        need("tcpdump", "tshark")
        self.path = path
        self.process = lab.start(host,
                                 f"tcpdump -Z root -B 16384 -c {count} -i {interface} -w",
                                 path, [expression],
                                 ready="listening")

    def fields(self, *names, where="udp"):
        wait_until(lambda: self.process.child.poll() is not None, "the capture")
        command = ["tshark", "-n", "-r", self.path, "-o", "ip.check_checksum:TRUE", "-o",
                   "udp.check_checksum:TRUE", "-Y", where, "-T", "fields"]
        lines = execute(command + [word for name in names for word in ("-e", name)]).stdout
        return [dict(zip(names, line.split("\t"))) for line in lines.splitlines()]
