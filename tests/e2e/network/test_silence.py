"""When nothing comes back, one message gives the likeliest cause, at either end."""
import json

import pytest

from harness import PROGRAM
from network import add_rule, counted, routed

RUN = "run --port a0 --count 4 --rate 100pps --schedule periodic --tmax 1s"


def explanation(document):
    message, = (w for w in document["warnings"] if "nothing was received" in w)
    assert document["streams"][0]["path"]["silence"] in message and "cabl" not in message
    assert not any("ICMP error" in warning for warning in document["warnings"])
    return message


@pytest.mark.parametrize("setup, flags, words", [
    ("", "--dst 198.19.0.1",
     "198.19.0.1 says that UDP port 862 is closed: start `ippmeter reflect`"),
    ("", "--dst 2001:2:0:1::1 --dst-port 900", "2001:2:0:1::1 says that UDP port 900 is closed"),
    ("", "--dst 198.19.5.1", "198.18.0.2 says 'network unreachable': it has no route to 198.19.5"),
    ("", "--dst 198.19.0.1 --ttl 1", "198.18.0.2 says 'time exceeded': raise ttl"),
    ("mtu", "--dst 198.19.0.1 --frame-size 1518", "MTU of 1400: lower frame_size to 1418"),
    ("drop", "--dst 198.19.0.1", "gateway 198.18.0.2 answers, but 198.19.0.1 is silent"),
    ("loop", "--dst 198.19.0.1", "give --peer loopback"),
    ("half", "--dst 198.19.0.1 --protocol icmp --frame-size 1518",
     "4 replies came in fragments, not all of which arrived")])
def test_the_sender_names_the_cause(lab, setup, flags, words):
    a, router, b = routed(lab)
    if setup == "mtu":
        router.run("ip route replace 198.19.0.0/24 dev r1 mtu lock 1400")
    elif setup == "drop":
        add_rule(router, "drop1", "forward", "counter drop")
    elif setup == "half":
        b.run("ip route replace default via 198.19.0.2 mtu lock 1400")
        add_rule(router, "drop1", "forward", "ip frag-off & 0x1fff != 0 counter drop")
    elif setup:
        lab.start(b, [PROGRAM], "reflect --port b0 --loopback", ready="ready")
    assert words in explanation(a.result(RUN, flags))


def test_replies_on_another_interface_are_named_as_a_cause(lab):
    a, router, _ = routed(lab)
    lab.cable(a, "a1", router, "r2")
    router.run("ip route add 198.18.0.1/32 dev r2")
    router.run("ip neighbour add 198.18.0.1 dev r2 lladdr 02:00:00:00:00:01")
    a.run("ip link set a1 address 02:00:00:00:00:01")
    add_rule(a, "replies", "prerouting", "iifname a1 icmp type echo-reply counter")
    document = a.result(RUN, "--dst 198.19.0.1 --protocol icmp")
    assert counted(a, "replies") == 4
    assert "replies on another interface are not seen" in explanation(document)


def test_the_reflector_names_whom_it_could_not_answer(lab):
    a, router, b = routed(lab)
    reflector = lab.start(b, [PROGRAM], "reflect --port b0 --allow 198.18.0.0/24 --json",
                          ready="ready")
    router.run("ip route replace 198.18.0.0/24 dev r0 mtu lock 1300")
    a.result(RUN, "--dst 198.19.0.1 --frame-size 1400")
    reflector.wait_for("198.19.0.2 discarded replies as too big for its MTU of 1300")
    a.result(RUN, "--dst 2001:2:0:1::1")
    reflector.wait_for("requests from 2001:2::1 were not answered: that address is outside --allow")
    a.run(["bash", "-c", "head -c 2000 /dev/zero >/dev/udp/198.19.0.1/862"])
    reflector.wait_for("requests from 198.18.0.1 were not answered: they came in fragments")
    reflector.stop()
    incidents = json.loads(reflector.stdout)["path"]["incidents"]
    assert [(i["reason"], i["count"]) for i in incidents] == [
        ("icmp_error", 4), ("not_allowed", 4), ("fragments", 1)]


@pytest.mark.parametrize("command", ["y1564 --cir 1Mbps", "rfc2544 --rate 1000pps"])
def test_a_series_is_not_begun_without_a_far_end(lab, command):
    a, router, _ = routed(lab)
    add_rule(router, "sent", "forward", "udp dport 862 counter")
    done = a.ippmeter(command, "--port a0 --dst 198.19.0.1 --tmax 500ms", status=3)
    assert "not begun" in done.stderr and "says that UDP port 862 is closed" in done.stderr
    assert counted(router, "sent") == 11


def test_a_circuit_that_drops_only_long_frames_fails_its_test(lab):
    a, router, b = routed(lab)
    lab.start(b, [PROGRAM], "reflect --port b0", ready="ready")
    add_rule(router, "long", "forward", "meta length > 1000 counter drop")
    document = a.result("y1564 --port a0 --dst 198.19.0.1 --cir 1Mbps --frame-size 1500",
                        "--cir-steps 100% --step-duration 100ms --duration 100ms --max-loss 1%",
                        "--tmax 500ms --stall-tolerance 10s --attempts 1", status=None)
    assert document["steps"] and document["verdict"]["outcome"] != "pass"
