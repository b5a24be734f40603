"""Storing and analyzing 100 million binary singletons, beside flowgen; tables at two sizes."""
import pathlib
import statistics
import tempfile

from . import flowgen
from .common import Bench, Cost, Failed, Figure, cost, document, in_step

PACKETS = 100_000_000
ROWS = 500_000
ROUNDS = 3


def analyze(bench: Bench, path: pathlib.Path) -> Cost:
    return cost([bench.program, "analyze", str(path)])


def send(bench: Bench, count: int, *flags: str) -> float:
    """The rate in Mpps."""
    stream = document([bench.program, "run", *flowgen.STREAM, "--count", str(count), "--json",
                       *flags])["streams"][0]
    if stream["one_way"]["timed"] != count:
        raise Failed(f"only {stream['one_way']['timed']} of {count} packets were timed")
    return float(stream["schedule"]["achieved_pps"]) / 1e6


def binary(bench: Bench, path: pathlib.Path, yardstick: float, *flags: str) -> list[Figure]:
    name = " ".join(flags) or "bursts"
    rounds = [(send(bench, PACKETS, *flags),
               send(bench, PACKETS, *flags, "--singletons", str(path)),
               PACKETS / analyze(bench, path).seconds / 1e6) for _ in range(ROUNDS)]
    plain, storing, rate = (statistics.median(each[i] for each in rounds) for i in range(3))
    return [
        Figure(f"{name}: rate while storing, over that without", storing / plain, "x",
               at_least=0.7),
        Figure(f"{name}: size of a packet", path.stat().st_size / PACKETS, "bytes", at_most=8),
        Figure(f"{name}: analyze", rate, "Mpps"),
        Figure(f"{name}: analyze, over flowgen", rate / yardstick, "x",
               at_least=1),
    ]


def growth(bench: Bench, path: pathlib.Path, count: int) -> list[Figure]:
    costs = []
    for packets in (count, 10 * count):
        send(bench, packets, "--singletons", str(path))
        costs.append(min(analyze(bench, path) for _ in range(ROUNDS)))
    return in_step(f"{path.suffix} of {10 * count} packets", costs[0], costs[1])


def run(bench: Bench) -> list[Figure]:
    yardstick = flowgen.mpps(bench.seconds)
    with tempfile.TemporaryDirectory() as folder:
        path = pathlib.Path(folder, "run.bin")
        return [Figure("flowgen", yardstick, "Mpps"),
                *binary(bench, path, yardstick),
                *binary(bench, path, yardstick, "--burst", "1"),
                *growth(bench, path, PACKETS // 10),
                *growth(bench, path.with_suffix(".csv"), ROWS)]
