"""Passive TCP on a capture of 5 million packets, beside tcptrace and tshark."""
import dataclasses
import json
import pathlib
import subprocess
import tempfile

from .common import Bench, Failed, Figure, need
from .tcp_capture import ROUND_TRIP_US, Shape, write

LARGE = Shape(waves=10, width=1000, rounds=164)
CROWDED = Shape(waves=1, width=100_000, rounds=2)
ROUNDS = 3


@dataclasses.dataclass(frozen=True, order=True)
class Cost:
    seconds: float  # of CPU, user and system; none of the programs has a second thread
    megabytes: float


def cost(folder: pathlib.Path, *command: str | pathlib.Path) -> Cost:
    """Leaves the output in folder/out. GNU time keeps this process's memory out of the figure."""
    with (folder / "out").open("wb") as out:
        done = subprocess.run(["time", "-o", folder / "cost", "-f", "%U %S %M", *command],
                              stdout=out, stderr=subprocess.PIPE, text=True)
    if done.returncode != 0:
        raise Failed(f"{command[0]}: exit status {done.returncode}\n{done.stderr}")
    user, system, kilobytes = map(float, (folder / "cost").read_text().split())
    return Cost(user + system, kilobytes / 1000)


def observe(bench: Bench, path: pathlib.Path, shape: Shape) -> Cost:
    least = min(cost(path.parent, bench.program, "observe", path, "--json") for _ in range(ROUNDS))
    count = 0
    with (path.parent / "out").open() as out:
        for line in (line for line in out if '"client"' in line):
            found = json.loads(line.rstrip(",\n"))
            count += (found["handshake_ns"] == found["delay_ns"]["max"] == ROUND_TRIP_US * 1000
                      and found["loss_count"] == shape.losses)
    if count != shape.waves * shape.width:
        raise Failed(f"only {count} of {shape.waves * shape.width} connections came out right")
    return least


def tshark(path: pathlib.Path) -> Cost:
    taken = cost(path.parent, "tshark", "-n", "-r", path, "-o", "tcp.desegment_tcp_streams:FALSE",
                 "-Y", "tcp.analysis.retransmission", "-T", "fields", "-e", "frame.number")
    found = len((path.parent / "out").read_text().split())
    if found != LARGE.waves * LARGE.width * LARGE.losses:
        raise Failed(f"tshark found {found} retransmissions, so it did not analyse them all")
    return taken


def run(bench: Bench) -> list[Figure]:
    need("tcptrace", "tshark", "time")
    with tempfile.TemporaryDirectory() as folder:
        path = pathlib.Path(folder, "capture.pcap")
        costs = []
        for shape in (CROWDED, dataclasses.replace(LARGE, waves=1), LARGE):
            packets = write(path, shape)
            costs.append(observe(bench, path, shape))
        crowded, tenth, ours = costs
        tcptrace = min(cost(path.parent, "tcptrace", "-nlr", path) for _ in range(ROUNDS))
        wireshark = tshark(path)
    return [
        Figure("packets", packets / 1e6, "M", at_least=5),
        *(figure
          for name, taken in (("observe", ours), ("tcptrace", tcptrace), ("tshark", wireshark))
          for figure in (Figure(f"{name}: CPU time", taken.seconds, "s"),
                         Figure(f"{name}: memory", taken.megabytes, "MB"))),
        Figure("speed, over tcptrace's", tcptrace.seconds / ours.seconds, "x", at_least=1),
        Figure("speed, over tshark's", wireshark.seconds / ours.seconds, "x", at_least=20),
        Figure("memory, over that for a tenth of the file",
               ours.megabytes / tenth.megabytes,
               "x",
               at_most=1.25),
        Figure("memory for each further open connection",
               (crowded.megabytes - tenth.megabytes) * 1e6 / (CROWDED.width - LARGE.width),
               "bytes"),
    ]
