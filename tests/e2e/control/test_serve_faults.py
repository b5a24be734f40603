"""Faults of the host and of clients, which must neither lose a result nor change a measurement."""
import contextlib
import json
import os
import pathlib
import pwd
import random
import signal
import socket
import sqlite3
import tempfile
import threading
import time

import pytest

from harness import HERE, PROGRAM, wait_until
from serving import API, TOKEN

BRIEF = {"tmax": "50ms", "interval": "100ms"}
TINY = {"count": 5, "rate": "1000pps"}


def plain_get(daemon, path):
    """Without the check against the schema, which is slow."""
    reply = daemon.send("GET", API + path)
    assert reply.status == 200, reply.read()
    return json.load(reply)


class Ledger:
    """What the daemon has called stored, and so must give unchanged for ever after."""

    def __init__(self, daemon):
        self.daemon, self.results, self.created = daemon, {}, {}

    def check(self):
        runs = plain_get(self.daemon, "/runs")
        assert self.created.keys() <= {run["id"] for run in runs}
        for run in runs:
            if not run["stored"]:
                continue
            assert self.created.setdefault(run["id"], run["created"]) == run["created"]
            if run["result"] and not run["latest"]:
                result = plain_get(self.daemon, f"/runs/{run['id']}/result")
                assert self.results.setdefault(run["id"], result) == result
        assert self.results.keys() <= {run["id"] for run in runs if run["result"]}
        rounds = [(run["parent"], run["round"]) for run in runs if run["parent"]]
        assert len(rounds) == len(set(rounds))
        return runs


@pytest.mark.parametrize("seed", json.loads(os.environ.get("IPPMETER_FAULT_SEEDS", "[1, 2]")))
def test_faults_at_random_moments_lose_nothing(small_disk, serve, seed):
    draw = random.Random(seed)
    daemon = serve("--port sim:delay=1ms,jitter=100us,loss=2%", state=small_disk.path / "state",
                   wrapper=small_disk.wrapper)
    ledger = Ledger(daemon)
    daemon.start(every="1s", duration="200ms", rate="1000pps", **BRIEF)
    for _ in range(12):
        if daemon.get("/status")["queued"] < 3:
            daemon.start(duration=f"{draw.randint(100, 600)}ms", rate="1000pps", **BRIEF)
        time.sleep(draw.uniform(0, 0.6))
        ledger.check()
        fault = draw.choice(["fill", "empty", "empty", "kill", "kill", "kill twice", "signal"])
        if fault == "fill":
            small_disk.fill(leaving=draw.choice([0, 4096, 20000]))
        elif fault == "empty":
            small_disk.empty()
        else:
            gentle = draw.choice([signal.SIGTERM, signal.SIGHUP, signal.SIGUSR2])
            daemon.process.child.send_signal(gentle if fault != "kill" else signal.SIGKILL)
            time.sleep(draw.uniform(0, 0.1))
            daemon.process.stop(signal.SIGTERM if fault == "signal" else signal.SIGKILL)
            daemon.launch()

    small_disk.empty()
    daemon.await_status(lambda status: status["storage"]["error"] is None, "the retry")
    last = daemon.start(**TINY, **BRIEF)
    assert daemon.wait(last)["state"] == "finished"
    for run in ledger.check():
        assert run["stored"] and (run["id"] == "1" or run["state"] not in ("queued", "running"))
    assert len(ledger.results) > 3
    daemon.kill()
    daemon.launch()
    ledger.check()


def test_a_run_that_ends_on_a_full_disk_keeps_the_intervals_that_were_on_it(small_disk, serve):
    daemon = serve("--port sim:delay=1ms,jitter=100us", state=small_disk.path / "state",
                   wrapper=small_disk.wrapper)
    run = daemon.start(duration="10min", rate="2000pps", tmax="50ms", interval="20ms")
    seen = [event["interval"] for event in daemon.await_events(run, "interval", 10)]
    small_disk.fill()
    daemon.process.wait_for("No space")
    assert daemon.stop(run)["stored"] is False
    assert daemon.process.stop(signal.SIGTERM) == 3
    small_disk.empty()
    result = daemon.launch().get(f"/runs/{run}/result")
    assert result["streams"][0]["one_way"]["intervals"][:10] == seen


def test_a_database_that_hangs_holds_up_neither_the_test_nor_the_status(serve):
    daemon = serve()
    run = daemon.start(endless=True, duration="1s", rate="1000pps", **BRIEF)
    daemon.await_events(run, "interval")

    def sent():
        return daemon.get("/status")["progress"]["streams"][0]["sent"]

    with contextlib.closing(sqlite3.connect(daemon.state / "state.db", timeout=60)) as other:
        other.execute("BEGIN EXCLUSIVE")
        counts = set()
        wait_until(lambda: counts.add(sent()) or len(counts) > 15, "progress")
        daemon.process.wait_for("database is locked")
    daemon.process.wait_for("can be written again")
    daemon.stop(run)
    rounds = [run["result"] for run in daemon.get("/runs") if run["parent"] and run["stored"]]
    assert len(rounds) > 1
    assert [later["t0"] for later in rounds[1:]] == [earlier["tf"] for earlier in rounds[:-1]]


def test_a_hang_up_leaves_the_run_going_and_ctrl_c_stops_it(lab, serve):
    daemon = serve()
    for how, state in ((signal.SIGINT, "stopped"), (signal.SIGHUP, "running")):
        client = lab.start(HERE, [PROGRAM], "ctl run --duration 1h --tmax 50ms --socket",
                           daemon.socket, ready="ippmeter: run ")
        daemon.await_status(lambda status: status["progress"], "the run")
        assert client.stop(how) == 130
        assert daemon.get("/runs")[-1]["state"] == state
    assert "goes on" in client.stderr


def test_a_large_report_does_not_hold_up_other_requests(serve):
    daemon = serve("--port sim:delay=1ms,jitter=50us")
    run = daemon.start(duration="1s", interval="1ms", tmax="10ms", rate="2000pps", streams=[{}] * 4)
    wait_until(lambda: daemon.get("/runs")[0]["result"], "the result")
    report = threading.Thread(target=lambda: daemon.send("GET", f"{API}/runs/{run}/report").read())
    answered = 0
    report.start()
    while report.is_alive():
        answered += daemon.send("GET", "/metrics").status == 200
    assert answered > 10


@pytest.mark.parametrize("sources", [["127.0.0.2", "127.0.0.3", "127.0.0.4"], ["127.0.0.1"]])
def test_connections_without_the_token_give_way(lab, serve, sources):
    daemon = serve(tcp=True)
    trusted = daemon.connect(tcp=True)

    def scrape(connection):
        connection.request("GET", "/metrics", headers={"Authorization": f"Bearer {TOKEN}"})
        reply = connection.getresponse()
        return reply.read() and reply.status

    for source in sources * 40:
        assert scrape(trusted) == 200
        lab.closing(socket.create_connection(("127.0.0.1", daemon.port), 60, (source, 0)))
    assert scrape(daemon.connect(tcp=True)) == 200
    assert "can read the token file" in daemon.process.stderr


def test_the_daemon_becomes_the_user_and_still_reopens_its_port(lab, serve):
    a, b = lab.pair()
    lab.start(b, [PROGRAM], "reflect --port b0 --user nobody", ready="ready")
    state = pathlib.Path(lab.closing(contextlib.ExitStack()).enter_context(
        tempfile.TemporaryDirectory()))
    daemon = serve("--port a0 --user nobody", host=a, state=state)
    uid = pwd.getpwnam("nobody").pw_uid
    os.chown(daemon.folder, uid, -1)  # so that it can remove its socket

    result = daemon.result(dst="198.18.0.2", **TINY)
    assert result["streams"][0]["round_trip"]["received"] == 5
    assert daemon.get("/runs/1")["stored"] and (state / "state.db").stat().st_uid == uid
    for thread in pathlib.Path(f"/proc/{daemon.process.child.pid}/task").glob("*/status"):
        status = dict(line.split(":", 1) for line in thread.read_text().splitlines())
        assert status["Uid"].split() == [str(uid)] * 4
        assert int(status["CapPrm"], 16) & ~(1 << 10 | 1 << 12 | 1 << 13) == 0
