"""Random error over one veth pair at 500 pps, beside irtt."""
import math
from typing import Any

from . import irtt
from .common import Bench, Failed, Figure, document, need
from .lab import Lab

PPS = 500
PAYLOAD = 82  # of a 128-byte frame
FAR = "198.18.0.2"
ADVANTAGE = 30


def spread(low: float, median: float, high: float) -> tuple[float, float]:
    """The median and the random error (RFC 7679 3.7.3), in microseconds."""
    return median / 1000, max(median - low, high - median) / 1000


def spread_of_sample(delays: list[int]) -> tuple[float, float]:
    if not delays:
        raise Failed("irtt got no answer")
    ranked = sorted(delays)
    return spread(*(ranked[math.ceil(len(ranked) * p) - 1] for p in (0.025, 0.5, 0.975)))


def spread_of_block(block: Any) -> tuple[float, float]:
    if block["lost"] != 0:
        raise Failed(f"ippmeter lost {block['lost']} packets over a veth pair")
    return spread(*(block["delay_ns"][key] for key in ("p2_5", "p50", "p97_5")))


def run(bench: Bench) -> list[Figure]:
    need("irtt")
    count = round(bench.seconds * PPS)
    stream = (f"--rate {PPS}pps --count {count} --schedule periodic --payload-size {PAYLOAD} "
              "--percentiles 2.5,50,97.5 --json").split()
    with Lab() as lab:
        a, b = lab.host("a"), lab.host("b")
        lab.cable(a, "a0", b, "b0")
        a.run("ip address add 198.18.0.1/24 dev a0")
        b.run(f"ip address add {FAR}/24 dev b0")
        irtt.serve(lab, b, FAR)
        trips = [trip for trip in irtt.delays(a, FAR, PPS, count, PAYLOAD) if trip]

        reflector = lab.start(b.command(bench.program, "reflect", "--port", "b0"), ready="ready")
        reflected = document(a.command(bench.program, "run", "--port", "a0", "--dst", FAR, *stream))
        reflector.terminate()
        reflector.wait()

        b.run(f"ip link set b0 netns {a.name} up")
        cabled = document(
            a.command(bench.program, "calibrate", "--port", "a0", "--rx-port", "b0", *stream))

    found = cabled["streams"][0]["calibration"]
    median = found["systematic_error_ns"]
    low, high = found["random_error_ns"]
    ours = {
        "calibrate, one way": spread(median + low, median, median + high),
        "to reflect, one way": spread_of_block(reflected["streams"][0]["one_way"]),
        "to reflect, round trip": spread_of_block(reflected["streams"][0]["round_trip"]),
    }
    theirs = {"irtt, one way": spread_of_sample([trip["send"] for trip in trips]),
              "irtt, round trip": spread_of_sample([trip["rtt"] for trip in trips])}
    figures = []
    for name, (middle, error) in (theirs | ours).items():
        figures += [Figure(f"{name}: median", middle, "us"),
                    Figure(f"{name}: random error", error, "us")]
        if name in ours:
            direction = name.split(", ")[1]
            # A reply must carry its own send time, which therefore cannot be the kernel's.
            figures.append(Figure(f"{name}: irtt's random error over ours",
                                  theirs[f"irtt, {direction}"][1] / max(error, 0.001), "x",
                                  at_least=ADVANTAGE if direction == "one way" else None))
    return figures
