"""Send-time error and calibration error on net_ring0, at three rates."""
import statistics

from .common import Bench, Figure, document

ROUNDS = 3


def errors(bench: Bench, schedule: str, rate: str) -> dict[str, float]:
    stream = document([bench.program, "calibrate", "--port", "net_ring0", "--frame-size", "64",
                       "--schedule", schedule, "--rate", rate, "--json",
                       "--duration", str(bench.seconds)])["streams"][0]
    sending = stream["schedule"]["send_error_ns"]
    return {"send-time error, median": sending["p50"], "send-time error, p99": sending["p99"],
            "send-time error, maximum": sending["max"],
            "systematic error": stream["calibration"]["systematic_error_ns"],
            "e": stream["calibration"]["e_ns"]}


def run(bench: Bench) -> list[Figure]:
    cases = [(schedule, rate) for schedule in ("periodic", "poisson")
             for rate in ("1kpps", "1Mpps", "10Mpps")]
    rounds = [{case: errors(bench, *case) for case in cases} for _ in range(ROUNDS)]
    return [Figure(f"{' '.join(case)}: {name}",
                   statistics.median(each[case][name] for each in rounds), "ns")
            for case in cases for name in rounds[0][case]]
