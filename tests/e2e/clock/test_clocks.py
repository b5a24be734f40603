"""Esynch from a real linuxptp, and the Error Estimate on the wire."""
import json
import os
import re
import signal

from harness import PROGRAM, need, wait_until
from network import Capture

PTP4L = """[global]
free_running 1
time_stamping software
network_transport L2
logAnnounceInterval -3
logSyncInterval -4
logMinDelayReqInterval -4
freq_est_interval 0
"""


def test_esynch_comes_from_linuxptp(lab, tmp_path):
    """Both daemons run free, and without the right to set this host's clock."""
    need("ptp4l", "pmc", "setpriv")
    a, b = lab.pair()
    (tmp_path / "conf").write_text(PTP4L)

    def start(host, name, role):
        return lab.start(host, "setpriv --bounding-set -sys_time --inh-caps -sys_time ptp4l -q -f",
                         tmp_path / "conf", "-i", name, role, "--uds_address", tmp_path / name)

    def ask(question):
        return a.run("pmc -u -b 0 -i", tmp_path / "pmc", "-s", tmp_path / "a0", [question],
                     status=None).stdout

    def follows():
        ask("SET SYNCHRONIZATION_UNCERTAIN_NP 0")
        return "SLAVE" in ask("GET PORT_DATA_SET")

    def agrees():
        clock = a.result("run --port net_ring0 --count 1",
                         env=os.environ | {"IPPMETER_PTP_SOCKET": str(tmp_path / "a0")})["clock"]
        theirs = re.findall(r"(?:FromMaster|PathDelay) +(-?\d+)", ask("GET CURRENT_DATA_SET"))
        ours = [clock["system"][key] for key in ("source", "offset_ns", "uncertainty_ns")]
        return theirs and ours == ["linuxptp", int(theirs[0]), sum(abs(int(n)) for n in theirs)]

    master = start(b, "b0", "--masterOnly 1")
    start(a, "a0", "--slaveOnly 1 --announceReceiptTimeout 255")
    wait_until(follows, "ptp4l to follow its master")
    # The figures stand still while the master is silent.
    master.child.send_signal(signal.SIGSTOP)
    wait_until(agrees, "the figures that pmc shows", timeout=20)


def test_the_error_estimate_carries_esynch(lab, tmp_path):
    a, b = lab.pair()
    capture = Capture(lab, a, "a0", tmp_path / "test.pcap", 2, "udp")
    reflector = lab.start(b, [PROGRAM], "reflect --port b0 --clock-error 3ms --json", ready="ready")
    document = a.result("run --port a0 --dst 198.18.0.2 --count 1 --clock-error 200us")
    errors = []
    for frame in capture.fields("udp.payload"):
        flags, multiplier = bytes.fromhex(frame["udp.payload"])[12:14]
        assert flags & 0x80, "synchronized"
        errors.append(multiplier * 2**(flags & 0x3f) * 1e9 / 2**32)  # RFC 4656 4.1.2
    assert 200_000 <= errors[0] < 250_000 and 3_000_000 <= errors[1] < 3_100_000
    assert abs(document["streams"][0]["path"]["peer_clock"]["error_estimate_ns"] - errors[1]) <= 1
    assert 3_200_000 <= document["clock"]["uncertainty_ns"] < 3_350_000
    reflector.stop()
    assert json.loads(reflector.stdout)["timestamps"] == {"tx": "software", "rx": "kernel"}
