"""DPDK's own packet generator, which times nothing, as the yardstick for packet rates."""
import os
import re
import signal
import statistics
import subprocess
import time

from .common import Failed, need

# What ippmeter sends to match it.
STREAM = "--port net_ring0 --frame-size 64 --rate max --schedule periodic".split()


def mpps(seconds: float) -> float:
    """The median of its rates in each second, on one core over net_ring0."""
    need("dpdk-testpmd")
    cpus = ",".join(map(str, sorted(os.sched_getaffinity(0))[:2]))
    command = (f"dpdk-testpmd -l {cpus} --no-huge -m 256 --no-pci --no-shconf --no-telemetry "
               "--vdev net_ring0 -- --forward-mode=flowgen --txpkts=60 --total-num-mbufs=8192 "
               "--stats-period 1").split()
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT, text=True) as testpmd:
        try:
            time.sleep(seconds + 2)
        finally:
            testpmd.send_signal(signal.SIGINT)
        text = testpmd.communicate(timeout=30)[0]
    rates = [int(rate) for rate in re.findall(r"Tx-pps: +([1-9]\d*)", text)]
    if not rates:
        raise Failed(f"dpdk-testpmd sent nothing:\n{text}")
    return statistics.median(rates) / 1e6
