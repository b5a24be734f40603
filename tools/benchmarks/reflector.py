"""The reflector on 90-byte frames over net_memif, beside testpmd's 5tswap in its place."""
import os
import pathlib
import signal
import statistics
import subprocess
import tempfile

from .common import Bench, Failed, Figure, Unavailable, load_program, need, output

ROUNDS = 3


def answered(bench: Bench, pump: list[str], server: list[str], ready: str) -> float:
    with subprocess.Popen(["stdbuf", "-oL", *server], stdin=subprocess.PIPE, text=True,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as child:
        try:
            if not any(ready in line for line in child.stdout or []):
                raise Failed(f"{' '.join(server)} did not start")
            return float(output([*pump, str(bench.seconds)]))
        finally:
            child.send_signal(signal.SIGINT)
            child.communicate()


def run(bench: Bench) -> list[Figure]:
    need("dpdk-testpmd", "taskset")
    cpus = sorted(os.sched_getaffinity(0))
    if len(cpus) < 2:
        raise Unavailable("it needs two CPUs")
    program = load_program(bench, "pump")
    with tempfile.TemporaryDirectory() as folder:
        port = f"net_memif0,socket={pathlib.Path(folder, 'memif')},rsize=13,role="
        pump = ["taskset", "-c", str(cpus[0]), program, f"{port}client"]
        ours = [bench.program, "reflect", "--port", f"{port}server",
                "--cpus", f"{cpus[0]},{cpus[1]}"]
        theirs = (f"dpdk-testpmd -l {cpus[0]},{cpus[1]} --no-huge -m 256 --no-pci --no-shconf "
                  f"--no-telemetry --vdev {port}server -- --forward-mode=5tswap "
                  "--total-num-mbufs=8192 --stats-period 600 --disable-link-check").split()
        rounds = [(answered(bench, pump, ours, "ready"), answered(bench, pump, theirs, "TX queue:"))
                  for _ in range(ROUNDS)]
    reflect, swap = (statistics.median(each[i] for each in rounds) for i in range(2))
    return [Figure("reflect", reflect, "Mpps"), Figure("5tswap", swap, "Mpps"),
            Figure("reflect, over 5tswap", reflect / swap, "x", at_least=0.8)]
