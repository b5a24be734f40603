"""The daemon's packet rate while a client polls the API 100 times a second, and while none does."""
import http.client
import itertools
import json
import os
import pathlib
import re
import statistics
import subprocess
import tempfile
import time
from typing import Any

from .common import Bench, Failed, Figure

POLLS_A_SECOND = 100
PAIRS = 12
TOKEN = "the-benchmark's-own-token"


class Client:
    def __init__(self, port: int) -> None:
        self.port = port

    def call(self, method: str, path: str, body: object = None) -> Any:
        """Each request makes a new connection, as a script's would."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        connection.request(method, path, json.dumps(body) if body else None,
                           {"Authorization": f"Bearer {TOKEN}"})
        reply = connection.getresponse()
        text = reply.read()
        connection.close()
        if reply.status >= 300:
            raise Failed(f"{method} {path}: {text!r}")
        return text if path == "/metrics" else json.loads(text)

    def poll(self, run: str, seconds: float) -> int:
        paths = itertools.cycle(["/api/v1/status", run, "/metrics", "/api/v1/runs"])
        began, count = time.monotonic(), 0
        while time.monotonic() - began < seconds:
            self.call("GET", next(paths))
            count += 1
            time.sleep(max(0.0, began + count / POLLS_A_SECOND - time.monotonic()))
        return count

    def totals(self, run: str) -> tuple[int, int]:
        """Packets sent, and nanoseconds since T0, of one snapshot."""
        progress = self.call("GET", run)["progress"]
        return progress["streams"][0]["sent"], progress["elapsed_ns"]


def compare(client: Client, seconds: float) -> list[Figure]:
    """Spells with and without polling take turns in one run, so that drift hits both alike."""
    request = {"rate": "max", "frame_size": 64, "schedule": "periodic", "duration": "2h"}
    run = "/api/v1/runs/" + client.call("POST", "/api/v1/runs", request)["id"]
    rates: dict[bool, list[float]] = {False: [], True: []}
    polls = 0
    time.sleep(1)
    for polling in (False, True, True, False) * (PAIRS // 2):
        before = client.totals(run)
        if polling:
            polls += client.poll(run, seconds)
        else:
            time.sleep(seconds)
        after = client.totals(run)
        rates[polling].append((after[0] - before[0]) / (after[1] - before[1]) * 1000)
    figures = client.call("POST", run + "/stop")["result"]["streams"][0]["one_way"]
    low, fall, high = statistics.quantiles(
        100 * (1 - polled / quiet) for quiet, polled in zip(rates[False], rates[True]))
    return [
        Figure("rate without polling", statistics.median(rates[False]), "Mpps"),
        Figure("rate with polling", statistics.median(rates[True]), "Mpps"),
        Figure("requests answered", polls / PAIRS / seconds, "/s", at_least=0.98 * POLLS_A_SECOND),
        Figure("fall in the rate, the median of the pairs", fall, "%", at_most=3),
        Figure("the same, lower quartile", low, "%"),
        Figure("the same, upper quartile", high, "%"),
        Figure("packets lost", figures["lost"], at_most=0),
    ]


def run(bench: Bench) -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        pathlib.Path(folder, "token").write_text(TOKEN)
        command = [bench.program, "serve", "--port", "net_ring0", "--state-dir", folder, "--listen",
                   "127.0.0.1:0", "--token-file", f"{folder}/token"]
        everywhere = os.sched_getaffinity(0)
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as daemon:
            try:
                for line in daemon.stderr or []:
                    if ready := re.search(r"ready on .*:(\d+)/", line):
                        # A client elsewhere would not take the worker's CPU either.
                        os.sched_setaffinity(0, os.sched_getaffinity(daemon.pid))
                        return compare(Client(int(ready[1])), max(bench.seconds / 5, 0.5))
                raise Failed(f"{' '.join(command)} ended with status {daemon.wait()}")
            finally:
                os.sched_setaffinity(0, everywhere)
                daemon.terminate()
