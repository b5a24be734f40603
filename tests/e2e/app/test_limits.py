"""The limits of docs/limits.md, other than those that the tests of each file format hold."""
import json
import pathlib
import re

import pytest

import tcp_captures as tcp
from harness import PROGRAM, PYTHON, capped
from network import FAR, PEERS


@pytest.mark.parametrize("arguments, message", [
    ("run --duration 367d", "1us to 366d"),
    ("run --count 1e9 --rate 1pps", "the limit is 366"),
    ("run --duration 12d --spread 2", "cannot be rolled up"),
    ("run --duration 300d --interval 1ms", "cannot be numbered"),
    ("run --tmax 61min", "1us to 3600s"),
    ("run --frame-size 9217", "64 to 9216"),
    ("run --vlan 1,2,3", "the limit is 2"),
    ("run --mpls 16,17,18,19,20", "the limit is 4"),
    ("run --percentiles " + ",".join(map(str, range(1, 18))), "the limit is 16"),
    ("run --workers 17", "the most is 16"),
    ("reflect --port net_ring0 --max-sessions 16777217", "1 to 16777216"),
    ("reflect --port net_ring0" + "".join(f" --allow 10.0.0.{n}" for n in range(65)),
     "the limit is 64"),
    ("observe - --max-connections 16777217", "1 to 16777216"),
], ids=lambda value: value[:40])
def test_past_a_limit_comes_a_quick_refusal(arguments, message):
    assert message in capped(arguments).stderr


def test_the_interval_that_a_refusal_proposes_is_accepted():
    pipeline = json.dumps({"port": "net_ring0", "duration": "300d", "interval": "1ms",
                           "streams": [{}] * 2})
    proposed = re.search(r"make it (\S+) or longer", capped("run -", input=pipeline).stderr)[1]
    # The start is checked after the settings, and so ends a run that they allow.
    assert "had passed" in capped("run - --start 2020-01-01T00:00:00Z --interval", proposed,
                                  input=pipeline).stderr


def test_the_most_streams_run():
    pipeline = json.dumps({"port": "net_ring0", "count": 3, "tmax": "1min", "streams": [{}] * 256})
    streams = json.loads(capped("run - --json", input=pipeline, status=0).stdout)["streams"]
    assert [stream["one_way"]["received"] for stream in streams] == [3] * 256


def test_too_large_a_calibration_is_refused(tmp_path):
    with (tmp_path / "large.json").open("w") as file:
        file.truncate((128 << 20) + 1)
    assert f"limit of {128 << 20} bytes" in capped("run --port net_ring0 --calibration",
                                                   tmp_path / "large.json").stderr


def test_more_connections_than_the_table_holds(tmp_path):
    packets = [tcp.Conversation(port=1024 + n, start=n * tcp.US).add(0, tcp.CLIENT, 0, 0,
                                                                     flags=tcp.SYN).packets[0]
               for n in range(20000)]
    (tmp_path / "crowd.pcap").write_bytes(tcp.pcap(packets))
    done = capped("observe --max-connections 1000 --json", tmp_path / "crowd.pcap", status=0)
    assert json.loads(done.stdout)["tester"]["most_open"] == 1000
    assert "--max-connections" in done.stderr


def test_more_senders_than_the_reflectors_table_holds(lab):
    a, b = lab.pair()
    a.run("ip address add 198.18.0.3/24 dev a0")
    reflector = lab.start(b, [PROGRAM], "reflect --port b0 --json", ready="ready")
    status = pathlib.Path(f"/proc/{reflector.child.pid}/status")

    def peak_kilobytes():
        return int(re.search(r"VmHWM:\s+(\d+)", status.read_text())[1])

    before = peak_kilobytes()
    a.run([PYTHON], PEERS / "crowd.py", FAR[4], "35000 198.18.0.1 198.18.0.3")

    assert peak_kilobytes() - before < 32000
    assert reflector.stop() == 0
    found = json.loads(reflector.stdout)["counters"]
    assert (found["reflected"], found["sessions"], found["no_session"]) == (70000, 65536, 4464)
