"""Packet rates of one worker on net_ring0, and of the stats lcore alone, beside flowgen."""
import json
import pathlib
import statistics
import tempfile
from collections.abc import Callable

from . import flowgen
from .common import Bench, Failed, Figure, cost, document, load_program, output

# On a shared host one rate may differ from the next by a quarter.
ROUNDS = 9
# More than a worker can send, so that it is always behind its schedule.
TOO_FAST = "--rate 400Mpps"


def rate(bench: Bench, *flags: str) -> float:
    """In Mpps, with every packet timed to 1 ns and none lost."""
    streams = document([bench.program, "run", *" ".join(flags).split(), "--json",
                        "--duration", str(bench.seconds)])["streams"]
    for figures in (stream["one_way"] for stream in streams):
        if figures["timed"] != figures["sent"] or figures["resolution_ns"] != 1:
            raise Failed(f"{' '.join(flags)}: not every packet was timed exactly")
    return sum(float(stream["schedule"]["achieved_pps"]) for stream in streams) / 1e6


def medians(cases: dict[str, Callable[[], float]]) -> dict[str, float]:
    """The cases take turns, so that a change in the host's speed touches them all."""
    rounds = [{name: case() for name, case in cases.items()} for _ in range(ROUNDS)]
    return {name: statistics.median(each[name] for each in rounds) for name in cases}


def memory(bench: Bench) -> list[Figure]:
    short, long = (cost([bench.program, "run", *flowgen.STREAM, "--duration", str(seconds)])
                   .megabytes for seconds in (bench.seconds, 10 * bench.seconds))
    return [Figure("memory", short, "MB", at_most=512),
            Figure("memory of a run ten times as long, over that", long / short, "x", at_most=1.1)]


def run(bench: Bench) -> list[Figure]:
    feed = load_program(bench, "feed")
    stream = " ".join(flowgen.STREAM)
    with tempfile.TemporaryDirectory() as folder:
        many = pathlib.Path(folder, "many.json")
        many.write_text(json.dumps({"streams": [{} for _ in range(64)]}))
        mpps = medians({
            "flowgen": lambda: flowgen.mpps(bench.seconds),
            "periodic": lambda: rate(bench, stream),
            "periodic, keeping a schedule": lambda: rate(bench, stream, TOO_FAST),
            "burst 1": lambda: rate(bench, stream, "--burst 1"),
            "Poisson": lambda: rate(bench, stream, "--schedule poisson", TOO_FAST),
            "64 streams": lambda: rate(bench, str(many), stream),
            "IPv6 with a VLAN tag": lambda: rate(bench, stream, "--dst 2001:2:0:1::1 --vlan 7",
                                                 "--frame-size 84"),
            "1518 bytes": lambda: rate(bench, stream, "--frame-size 1518"),
            "stats alone": lambda: float(output([feed, "in-turn", "200000000"])),
            "stats alone, reflected": lambda: float(output([feed, "reflected", "20000000"])),
            "stats alone, shuffled": lambda: float(output([feed, "shuffled", "2000000"])),
        })
    targets = [("periodic", "flowgen", 1.2), ("burst 1", "flowgen", 0.45),
               ("Poisson", "periodic", 0.7), ("64 streams", "periodic", 0.7),
               ("IPv6 with a VLAN tag", "periodic", 0.7), ("stats alone", "flowgen", 2)]
    return [*(Figure(name, value, "Mpps") for name, value in mpps.items()),
            *(Figure(f"{name}, over {peer}", mpps[name] / mpps[peer], "x", at_least=least)
              for name, peer, least in targets),
            *memory(bench)]
