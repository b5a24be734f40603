"""A week of 64 streams to a reflector, with availability, in compressed time; and a tenth of it."""
import json
import pathlib
import shlex
import tempfile

from .common import Bench, Failed, Figure, cost, in_step, load_program

STREAMS = 64
WEEK = 7 * 86400
OUTAGES = 28  # of compressed_run.c, in a week


def run(bench: Bench) -> list[Figure]:
    program = load_program(bench, "compressed_run")
    runs, reports = [], []
    with tempfile.TemporaryDirectory() as folder:
        result = pathlib.Path(folder, "result.json")
        for seconds in (WEEK // 10, WEEK):
            command = shlex.join([program, str(STREAMS), f"{seconds}s"])
            runs.append(cost(["sh", "-c", f"exec {command} >{shlex.quote(str(result))}"]))
            reports.append(cost([bench.program, "report", str(result), "-o", f"{folder}/r.html"]))
        found = json.loads(result.read_text())["streams"][0]["round_trip"]["availability"]
    if (found["seconds"], found["unavailable_seconds"]) != (WEEK, 30 * OUTAGES):
        raise Failed(f"the availability is wrong: {found}")
    return [*in_step("a week", runs[0], runs[1]),
            Figure("a week: memory, against the target", runs[1].megabytes, "MB", at_most=500),
            Figure("its report: time", reports[1].seconds, "s", at_most=10),
            Figure("its report: memory", reports[1].megabytes, "MB", at_most=500)]
