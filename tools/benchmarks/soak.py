"""One stream of more than 2^32 packets, so that its sequence numbers wrap, with exact counts."""
from . import flowgen
from .common import Bench, Figure, document

PACKETS = 2**32 + 10**8


def run(bench: Bench) -> list[Figure]:
    result = document([bench.program, "run", *flowgen.STREAM, "--count", str(PACKETS), "--json"],
                      timeout=3600)
    figures = result["streams"][0]["one_way"]
    counts = [("packets timed", figures["timed"], PACKETS),
              ("packets in the intervals", sum(each["received"] for each in figures["intervals"]),
               PACKETS),
              ("packets in the histogram", sum(each["count"] for each in figures["histogram"]),
               PACKETS),
              ("foreign frames", result["tester"]["foreign"], 0),
              *((key, figures[key], 0) for key in ("lost", "duplicates", "reordered", "corrupt"))]
    return [Figure(f"{name}, less {right}", count - right, at_least=0, at_most=0)
            for name, count, right in counts]
