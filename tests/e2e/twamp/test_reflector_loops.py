"""An exchange between the reflector and another responder must die out, and servers hold little."""
import pathlib
import re

import pytest

from harness import PROGRAM, PYTHON

RESPONDER = """
import os, socket, struct, sys, time
s = socket.socket(2, 2); s.settimeout(20); s.sendto(bytes(14), ("198.18.0.2", 862)); n = 0
try:
    while n < 200:
        d, a = s.recvfrom(2000); n += 1; t = int(time.time()) + 2208988800; s.settimeout(1)
        head = struct.pack("!L2I2H2I", n, t, 0, 1, 0, t, 0) + d[:14]
        s.sendto(d if sys.argv[1] == "echo" else head + b"\\xa5" * int(sys.argv[1]), a)
except TimeoutError:
    print(n)
"""


@pytest.mark.parametrize("padding", [0, 1, 60, "echo"])
def test_a_loop_with_a_responder_dies_out(lab, padding):
    """Some responders end their answer after the quoted Error Estimate, at 38 bytes."""
    a, b = lab.pair()
    lab.start(b, [PROGRAM], "reflect --port b0", ready="ready")
    assert 1 <= int(a.run([PYTHON, "-c", RESPONDER], padding).stdout) <= 3


def test_every_thread_of_a_reflector_keeps_only_what_it_needs(lab):
    process = lab.start(lab.pair()[1], [PROGRAM], "reflect --port b0", ready="ready")
    dac_override, fowner, net_bind_service, net_raw = 1, 3, 10, 13
    kept = sum(1 << bit for bit in (dac_override, fowner, net_bind_service, net_raw))
    threads = list(pathlib.Path(f"/proc/{process.child.pid}/task").glob("*/status"))
    assert len(threads) > 2
    for thread in threads:
        status = dict(re.findall(r"(\w+):\s*(\w+)", thread.read_text()))
        assert [int(status[key], 16) for key in ("CapPrm", "CapBnd")] == [kept, kept]
        assert status["NoNewPrivs"] == "1"


HOARDER = """
import socket, struct, sys, time
s = socket.create_connection(("198.18.0.2", 862), 60, (sys.argv[1], 0)); f = s.makefile("rb")
f.read(64); s.sendall(struct.pack("!I", 1) + bytes(160)); f.read(48); granted = 0
for i in range(20):
    s.sendall(struct.pack("!4B2I2H48xI2QI24x", 5, 4, 0, 0, 0, 0, 20000 + i, 862,
                          0, 0, 900 << 32, 0))
    granted += f.read(48)[0] == 0
s.sendall(b"\\2" + bytes(31)); f.read(32); print(granted)
"""


def test_no_twamp_client_can_take_the_sessions_of_the_others(lab):
    a, b = lab.pair()
    lab.start(b, [PROGRAM], "reflect --port b0 --twamp-control --max-control-sessions 16",
              ready="ready")
    for host in (66, 67):
        a.run(f"ip address add 198.18.0.{host}/24 dev a0")
        assert a.run([PYTHON, "-c", HOARDER], f"198.18.0.{host}").stdout == "8\n"
    result = a.result("run --port a0 --src 198.18.0.1 --dst 198.18.0.2 --twamp-control --count 5")
    assert result["streams"][0]["round_trip"]["received"] == 5
