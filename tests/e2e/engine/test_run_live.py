"""`run` while it lasts: signals, stalls, the terminal, and a driver that writes the checksums."""
import json
import os
import pty
import re
import select
import signal
import subprocess
import time

import pytest

from analyzing import analyze, counts, warned
from harness import HERE, PROGRAM, ippmeter, wait_until
from network import Capture


def sending(lab, singletons, *flags):
    """A run in the background, once it has stored some packets."""
    process = lab.start(HERE, [PROGRAM], "run --json --schedule periodic --rate 5kpps",
                        "--singletons", singletons, *flags)
    wait_until(lambda: singletons.exists() and singletons.stat().st_size > 0, "the header")
    header = singletons.stat().st_size
    wait_until(lambda: singletons.stat().st_size > header + 1000, "singletons")
    return process


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM], ids=lambda how: how.name)
def test_a_signal_gives_a_valid_partial_result(lab, tmp_path, how):
    process = sending(lab, tmp_path / "all.csv", "--port sim:delay=1ms --duration 1h -o",
                      tmp_path / "result.json")
    assert process.stop(how) == 130

    document = json.loads(process.stdout)
    found = document["streams"][0]["one_way"]
    assert document == json.loads((tmp_path / "result.json").read_text())
    assert not document["complete"] and document["t0"] < document["tf"]
    assert found["received"] == found["sent"] > 0
    stored = analyze((tmp_path / "all.csv").read_bytes())["streams"][0]["one_way"]
    assert stored["delay_ns"] == found["delay_ns"]


def test_packets_in_flight_at_a_signal_are_not_called_lost(lab, tmp_path):
    process = sending(lab, tmp_path / "all.bin", "--port sim:delay=10min --tmax 1h --duration 1h")
    assert process.stop() == 130
    found = json.loads(process.stdout)["streams"][0]["one_way"]
    assert counts(found) == (0, 0, 0) and found["undecided"] > 0


def test_a_stalled_sender_reports_its_shortfall(lab, tmp_path):
    process = sending(lab, tmp_path / "all.bin", "--duration 2500ms --tmax 1h")
    process.child.send_signal(signal.SIGSTOP)
    time.sleep(3)
    assert process.stop(signal.SIGCONT) == 0

    document = json.loads(process.stdout)
    (stream,) = document["streams"]
    sent, not_sent = stream["one_way"]["sent"], stream["schedule"]["not_sent"]
    assert not_sent > 0 and sent + not_sent == 12500
    assert stream["one_way"]["lost"] == 0, "the tester's fault is not the path's"
    assert stream["schedule"]["achieved_pps"] < stream["schedule"]["requested_pps"]
    assert document["tester"]["longest_stall_ns"] > 2e9
    assert warned(document, f"{not_sent} packets were due but not sent")


def test_progress_is_drawn_on_a_terminal_and_erased():
    ours, theirs = pty.openpty()
    shown = ""
    with subprocess.Popen([PROGRAM, *"run --port sim:delay=1ms --duration 1h --json".split()],
                          stdout=subprocess.PIPE, stderr=theirs,
                          env=os.environ | {"TERM": "xterm"}) as child:
        def has_shown(pattern):
            nonlocal shown
            while select.select([ours], [], [], 0)[0]:
                shown += os.read(ours, 4096).decode()
            return re.search(pattern, shown)

        try:
            wait_until(lambda: has_shown(
                r"\d.* left: sent [1-9]\d*, received [1-9]\d*, lost 0, mean delay 1\.000\d*ms"),
                "progress")
        finally:
            child.terminate()
        assert json.loads(child.stdout.read())["complete"] is False
    has_shown("")
    os.close(ours)
    os.close(theirs)
    assert "left:" not in shown.split("\r\033[K")[-1]


def test_no_progress_goes_to_a_pipe():
    assert "\033" not in ippmeter("run --count 30").stderr


@pytest.mark.parametrize("offload", [True, False])
def test_checksums_are_right_with_and_without_offload(lab, tmp_path, offload):
    """DPDK's TAP driver offers the offload, and a profile says whether to take it."""
    host = lab.host()
    profiles = tmp_path / "profiles"
    profiles.mkdir()
    (profiles / "tap.json").write_text(json.dumps({
        "description": "TAP", "dpdk_drivers": ["net_tap"],
        "offloads": ["udp_checksum"] if offload else []}))
    (tmp_path / "test.json").write_text(json.dumps({
        "frame_size": [101, 102, 103, 104, 1517], "dst_mac": "02:00:00:00:00:09",
        "streams": [{"dst": dst, **tags} for dst in ("198.18.0.2", "2001:2::2")
                    for tags in ({}, {"vlan": 7}, {"mpls": 16})]}))
    host.run("ip tuntap add tap0 mode tap multi_queue")
    host.run("ip link set tap0 up")
    capture = Capture(lab, host, "tap0", tmp_path / "tap.pcap", 60, "ether dst 02:00:00:00:00:09")

    host.ippmeter("run", tmp_path / "test.json", "--port net_tap0,iface=tap0 --count 10",
                  "--rate 500pps --tmax 10ms",
                  env=os.environ | {"IPPMETER_DRIVERS_CONFIG": str(profiles)})

    frames = capture.fields("udp.checksum", "udp.checksum.status", "ip.checksum.status")
    assert len(frames) == 60
    for frame in frames:
        assert frame["udp.checksum.status"] == "1" and int(frame["udp.checksum"], 16) != 0
        assert frame["ip.checksum.status"] in ("1", "")
