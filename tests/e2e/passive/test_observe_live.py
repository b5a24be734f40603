"""`observe` on live ports, watching the kernel's TCP cross a path whose faults are known."""
import json
import os
import signal

import pytest

import tcp_path
from harness import PROGRAM, PYTHON, need, result

MS = 10**6
FLOOD = """import socket
out = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
out.bind(("m0", 0))
for _ in range(150000):
    out.send(b"\\x02" * 60)
"""


def build_path(lab, mirrors):
    """Returns the two hosts, and the one whose ports t0 and t1 get the mirrored frames."""
    if not os.path.exists("/dev/net/tun"):
        pytest.skip("there is no /dev/net/tun")
    client, server, middle = lab.host(), lab.host(), lab.host()
    for i in (0, 1):
        lab.cable(middle, f"m{i}", middle, f"t{i}")
    lab.start(middle, [PYTHON, tcp_path.__file__], mirrors, ready="ready")
    for number, (host, name) in enumerate(((client, "client"), (server, "server")), 1):
        middle.run(f"ip link set {name} netns {host.name}")
        host.run("sysctl -qw net.ipv6.auto_flowlabels=0")
        host.run("ip -batch -", input=f"link set {name} up\n"
                 f"address add 198.18.0.{number}/24 dev {name}\n"
                 f"address add 2001:2::{number}/64 dev {name} nodad\n")
    return client, server, middle


def check_against_the_path(document):
    [found] = document["connections"]
    forward, reverse = found["forward"], found["reverse"]
    assert found["qualified"] and forward["unseen_bytes"] == 0
    assert forward["out_of_order"] - forward["reordered"] == len(tcp_path.DROPS_BEFORE)
    assert found["loss_count"] == len(tcp_path.DROPS_BEFORE | tcp_path.DROPS_AFTER)

    # The path is never quicker than its delay, and a busy machine only adds to it.
    near, far = (round(2 * delay * 1000) * MS for delay in tcp_path.DELAYS)
    assert near <= reverse["delay_ns"]["min"] < near + 8 * MS
    assert far <= forward["delay_ns"]["min"] < far + 8 * MS
    assert near + far <= found["delay_ns"]["min"] < near + far + 16 * MS
    assert found["handshake_ns"] >= near + far and found["delay_ns"]["count"] > 10


@pytest.mark.parametrize("address, mirrors, command", [
    ("198.18.0.2", "m0 m0", ["observe", "--port", "t0", "--filter", "port 5001"]),
    ("2001:2::2", "m0 m1",
     "run rfc8912-tcp --port t0 --rx-port t1 --dst 2001:2::2 --duration 5min"),
],
                         ids=["IPv4 on a mirror", "IPv6 on a tap"])
def test_kernel_transfer(lab, tmp_path, address, mirrors, command):
    need("tcpdump")
    client, server, middle = build_path(lab, mirrors)
    dump = lab.start(middle, "tcpdump -Z root -i any -Q in --immediate-mode -s 200 --nano -w",
                     tmp_path / "dump", ready="listening")
    live = lab.start(middle, [PROGRAM], command, "--json", ready="ready")
    lab.start(server, [PYTHON, tcp_path.__file__], "serve", ready="ready")
    client.run([PYTHON, tcp_path.__file__], "send", address)
    assert live.stop() == 130
    dump.stop()

    document = json.loads(live.stdout)
    assert document["tester"]["rx_dropped"] == document["tester"]["ring_dropped"] == 0
    assert document["timestamps"]["rx"] == "kernel"
    check_against_the_path(document)
    captured = result("observe", tmp_path / "dump")
    check_against_the_path(captured)
    handshakes = [d["connections"][0]["handshake_ns"] for d in (document, captured)]
    assert handshakes[0] == pytest.approx(handshakes[1], abs=10)


def test_own_drops_are_reported(lab):
    host = lab.host()
    host.run("sysctl -qw net.ipv6.conf.default.disable_ipv6=1")
    lab.cable(host, "m0", host, "t0")
    live = lab.start(host, [PROGRAM], "observe --json --port t0", ready="ready")
    live.child.send_signal(signal.SIGSTOP)
    host.run([PYTHON, "-c", FLOOD])
    live.child.send_signal(signal.SIGCONT)
    live.stop()
    tester = json.loads(live.stdout)["tester"]
    assert tester["rx_dropped"] > 0 and "the observer itself dropped" in live.stderr
    assert tester["frames"] + tester["rx_dropped"] <= 150000


def test_duration_ends_a_complete_observation():
    document = result("observe --port net_ring0 --duration 20ms")
    assert document["complete"] and document["connections"] == []
