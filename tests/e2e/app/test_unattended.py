"""A command that nobody watches: FILE.partial, signals, a full disk, and unread output."""
import contextlib
import csv
import json
import os
import pty
import signal
import subprocess
import termios
import time

import jsonschema
import pytest

from harness import HERE, PROGRAM, PYTHON, ROOT, ippmeter, wait_until, words

SCHEMA = json.loads((ROOT / "lib/result/result.schema.json").read_text())
RUN = "run --port sim:delay=1ms,loss=5% --rate 1000pps --tmax 50ms --interval 100ms"


def streams_of(path):
    """None until the file exists. It must be a valid, incomplete result whenever it does."""
    with contextlib.suppress(FileNotFoundError):
        result = json.loads(path.read_text())
        assert (result["complete"], result["verdict"]) == (False, None)
        return result["streams"]


def intervals_of(path):
    return (streams_of(path) or [{"one_way": {"intervals": []}}])[0]["one_way"]["intervals"]


def test_a_kill_leaves_the_completed_intervals_which_the_next_run_spares(lab, tmp_path):
    out, partial = tmp_path / "r.json", tmp_path / "r.json.partial"
    run = lab.start(HERE, [PROGRAM], RUN, "--seed 7 --duration 1h -o", out)
    wait_until(lambda: len(intervals_of(partial)) >= 5, "FILE.partial")
    run.stop(signal.SIGKILL)
    left = json.loads(partial.read_text())
    jsonschema.validate(left, SCHEMA)
    figures = left["streams"][0]["one_way"]
    assert figures["lost"] == sum(interval["lost"] for interval in figures["intervals"]) > 0
    ippmeter("report", partial, "-o", tmp_path / "r.html")

    assert "r.json.partial~" in ippmeter(RUN, "--duration 300ms -o", out).stderr
    assert {path.name for path in tmp_path.iterdir()} == {"r.html", "r.json", "r.json.partial~"}
    assert json.loads((tmp_path / "r.json.partial~").read_text()) == left


def test_a_killed_procedure_leaves_its_steps(lab, tmp_path):
    partial = tmp_path / "r.json.partial"
    run = lab.start(HERE, [PROGRAM], "y1564 --port sim:delay=1ms --cir 1Mbps --cir-steps 50%,100%",
                    "--step-duration 300ms --tmax 50ms --stall-tolerance 1s --rest 10ms",
                    "--duration 24h -o", tmp_path / "r.json")
    wait_until(lambda: any("performance" in stream["step"] for stream in streams_of(partial) or []),
               "the last step")
    run.stop(signal.SIGKILL)
    jsonschema.validate(json.loads(partial.read_text()), SCHEMA)
    assert len({stream["step"] for stream in streams_of(partial)}) >= 3
    assert all(stream["one_way"]["received"] > 0 for stream in streams_of(partial))
    ippmeter("report", partial, "-o", tmp_path / "r.html")


@pytest.mark.parametrize("how", [signal.SIGUSR1, signal.SIGXCPU])
def test_other_signals_end_a_run_with_its_result(lab, tmp_path, how):
    run = lab.start(HERE, [PROGRAM], RUN, "--duration 1h -o", tmp_path / "r.json")
    wait_until((tmp_path / "r.json.partial").exists, "FILE.partial")
    assert run.stop(how) == 130
    assert [path.name for path in tmp_path.iterdir()] == ["r.json"]


def test_a_disk_that_fills_and_empties_costs_nothing(lab, small_disk):
    partial = small_disk.seen / "r.json.partial"
    run = lab.start(HERE, *small_disk.wrapper, [PROGRAM], RUN, "--duration 1h -o",
                    small_disk.path / "r.json", "--series", small_disk.path / "s.csv")
    wait_until(lambda: intervals_of(partial), "FILE.partial")
    wait_until(lambda: small_disk.fill() or run.stderr.count("No space") > 1, "both warnings")
    kept = intervals_of(partial)
    small_disk.empty()
    run.wait_for("partial' can be written again")
    assert intervals_of(partial)[:len(kept)] == kept != intervals_of(partial)
    assert run.stop() == 130
    figures = json.loads((small_disk.seen / "r.json").read_text())["streams"][0]["one_way"]
    rows = csv.DictReader((small_disk.seen / "s.csv").read_text().splitlines())
    assert [(row["start"], int(row["lost"]), row["delay_p99_ns"]) for row in rows] == [
        (i["start"], i["lost"], str(i["delay_ns"]["p99"] or "")) for i in figures["intervals"]]


def test_a_terminal_that_takes_no_output_holds_up_neither_arp_nor_the_result(lab, tmp_path):
    a, b = lab.pair()
    lab.start(b, [PYTHON, "-uc", "import socket, sys\ns = socket.socket(2, 2); s.bind(('', 862))\n"
                  "print('ready', file=sys.stderr)\nwhile 1: s.sendto(*s.recvfrom(2000))"],
              ready="ready")
    master, slave = pty.openpty()
    termios.tcflow(slave, termios.TCOOFF)
    # The program itself answers ARP for this address.
    run = subprocess.Popen(
        a.prefix + [PROGRAM] + words(["run --port a0 --src 198.18.0.9 --dst 198.18.0.2 --peer",
                                      "loopback --count 100 --rate 50pps -o", tmp_path / "r.json"]),
        stdin=slave, stdout=slave, stderr=slave, env=os.environ | {"TERM": "xterm"})
    try:
        deadline = time.monotonic() + 60
        while not (tmp_path / "r.json").exists():
            assert time.monotonic() < deadline
            b.run("ip neighbour change 198.18.0.9 dev b0 nud probe", status=None)
            time.sleep(0.5)
        figures = json.loads((tmp_path / "r.json").read_text())["streams"][0]["round_trip"]
        assert (figures["received"], run.poll()) == (100, None)
        termios.tcflow(slave, termios.TCOON)
        assert run.wait(60) == 0
    finally:
        run.kill()
        os.close(master)
        os.close(slave)
