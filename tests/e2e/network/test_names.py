"""The far end as people name it to ping. The only hosts file and name server are the test's own."""
import json

import pytest

from harness import PROGRAM
from network import add_rule, counted, routed, start_peer
from twamp_peer import Background

ECHO = "--protocol icmp --count 3 --rate 200pps --tmax 20s"


def resolver(tmp_path):
    """A prefix for commands. `ip netns exec` gives each command mounts of its own."""
    files = {"hosts": "198.19.0.1 far.test only4.test\n2001:2:0:1::1 far.test\n",
             "resolv.conf": "nameserver 127.0.0.1\n", "nsswitch.conf": "hosts: files dns\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    mounts = "".join(f"mount --bind {tmp_path / name} /etc/{name}; " for name in files)
    return ["env", "RES_OPTIONS=timeout:30", "sh", "-ec", mounts + 'exec "$@"', "sh"]


@pytest.mark.parametrize("words, name, address", [
    ("198.19.0.1", None, "198.19.0.1"),
    ("only4.test", "only4.test", "198.19.0.1"),
    ("-4 far.test", "far.test", "198.19.0.1"),
    ("far.test -6", "far.test", "2001:2:0:1::1"),
    ("--port a0 --dst far.test --src 198.18.0.1", "far.test", "198.19.0.1"),
    ("fe80::2%a0", None, "fe80::2"),
    ("--dst fe80::2%a0", None, "fe80::2")])
def test_run_takes_what_ping_takes(lab, tmp_path, words, name, address):
    a, router, _ = routed(lab)
    lab.cable(a, "a1", router, "r2")
    router.run("ip address add fe80::2/64 dev r0 nodad")
    document = json.loads(a.run(resolver(tmp_path), [PROGRAM], "run --json", words, ECHO).stdout)
    stream = document["streams"][0]
    assert (stream["path"]["port"], stream["round_trip"]["received"]) == ("a0", 3)
    assert (stream["type_p"].get("dst_name"), stream["type_p"]["dst"]) == (name, address)
    assert document["settings"]["streams"][0]["dst"] in words.split()


def test_what_cannot_be_reached_is_explained(lab, tmp_path):
    a, _ = lab.pair()
    for words, status, explanation in [
            ("dmeo", 2, "no shipped pipeline of that name"),
            ("--port a0 --dst nobody.test", 2, "cannot find the host 'nobody.test'"),
            ("-6 only4.test", 2, "has no IPv6 address"),
            ("-6 198.18.0.2", 2, "is not IPv6"),
            ("--port a0 --dst 198.18.2", 2, "not an IP address"),
            ("198.18.0.2 --dst 198.18.0.3", 2, "keep one"),
            ("fe80::2", 2, "add its interface"),
            ("fe80::2%a0 --port lo", 2, "make them agree"),
            ("198.18.0.1", 2, "this host's own address"),
            ("198.19.0.1", 3, "no route to 198.19.0.1")]:
        done = a.run(resolver(tmp_path), [PROGRAM], "run", words, status=status)
        assert explanation in done.stderr


def test_the_api_serves_others_while_it_resolves_and_judges_the_address(lab, serve, tmp_path):
    a, b = lab.pair()
    b.run("ip address add 198.18.0.200/24 dev b0")
    add_rule(b, "forbidden", "input", "ip daddr 198.18.0.200 counter")
    answer = tmp_path / "answer"
    answer.write_text("")
    server = start_peer(lab, a, "name_server.py", answer)
    daemon = serve("--port a0 --allow-dst 198.18.0.0/25", host=a, wrapper=[resolver(tmp_path)])
    short = {"protocol": "icmp", "count": 3, "rate": "200pps", "tmax": "20s"}

    slow = Background(lambda: daemon.result(dst="slow.test", port="auto", **short))
    server.wait_for("asked")
    assert daemon.result(dst="198.18.0.2", **short)["streams"][0]["round_trip"]["received"] == 3
    assert slow.is_alive()
    answer.write_text("198.18.0.2")
    assert slow.outcome()["streams"][0]["type_p"]["dst_name"] == "slow.test"

    moving = daemon.start(dst="moving.test", every="1s", **short)
    answer.write_text("198.18.0.200")
    assert "198.18.0.200 is outside" in daemon.refusal("POST", "/runs", {"dst": "other.test"})
    daemon.await_events(moving, "round", where=lambda data: "outside" in (data["error"] or ""))
    daemon.stop(moving)
    assert counted(b, "forbidden") == 0


def test_the_policy_judges_every_form_of_dst(lab, serve, tmp_path):
    a, b = lab.pair()
    add_rule(b, "forbidden", "prerouting", "icmp type echo-request counter")
    daemon = serve("--port a0 --allow-dst 198.18.0.0/25", host=a, wrapper=[resolver(tmp_path)])
    for request, address in [
            ({"dst": "198.19.0.1"}, "198.19.0.1"),
            ({"dst": "only4.test"}, "198.19.0.1"),
            ({"dst": "far.test", "ip_version": 6}, "2001:2:0:1::1"),
            ({"dst": "fe80::2%a0"}, "fe80::2"),
            ({"dst": "198.18.0.200", "port": "auto"}, "198.18.0.200"),
            ({"streams": [{"dst": "198.18.0.2"}, {"dst": "only4.test"}]}, "198.19.0.1")]:
        refusal = daemon.refusal("POST", "/runs", {"protocol": "icmp", "count": 3, **request})
        assert f"dst: {address} is outside" in refusal
    assert counted(b, "forbidden") == 0
