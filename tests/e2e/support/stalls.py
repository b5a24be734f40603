"""Sees stalls of the host without asking the program, which could invent one to hide a fault."""
import contextlib
import os
import pathlib
import threading
import time

import pytest

MS = 10**6
PERIOD = 5 * MS
NANOS_PER_TICK = 10**9 // os.sysconf("SC_CLK_TCK")


def stolen():
    """For each CPU, how long a hypervisor has kept it from this host."""
    rows = (line.split() for line in pathlib.Path("/proc/stat").read_text().splitlines()[1:])
    return {row[0]: int(row[8]) * NANOS_PER_TICK for row in rows if row[0].startswith("cpu")}


class StallWitness:
    """Every PERIOD it reads how long each thread of this process and of its children has waited
    for a CPU, by the kernel's schedstat. `longest` is the most that such a wait, a CPU's stolen
    time or the witness's own lateness grew between two readings, so no stall was longer."""

    def __init__(self):
        self.longest = 0
        self._parents = {}
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._watch, args=(self._waits(),))
        self._thread.start()

    def _family(self):
        own = str(os.getpid())
        living = [pid for pid in os.listdir("/proc") if pid.isdigit()]
        for pid in set(living) - set(self._parents):
            with contextlib.suppress(OSError, IndexError):
                status = pathlib.Path(f"/proc/{pid}/stat").read_text()
                self._parents[pid] = status.rpartition(")")[2].split()[1]
        return [own, *(pid for pid in living if self._parents.get(pid) == own)]

    def _waits(self):
        waits = stolen()
        for pid in self._family():
            with contextlib.suppress(OSError, IndexError):
                for thread in os.listdir(f"/proc/{pid}/task"):
                    with open(f"/proc/{pid}/task/{thread}/schedstat") as figures:
                        waits[thread] = int(figures.read().split()[1])
        return waits

    def _watch(self, seen):
        done = False
        while not done:
            due = time.monotonic_ns() + PERIOD
            done = self._done.wait(PERIOD / 1e9)
            late = time.monotonic_ns() - due
            waits = self._waits()
            self.longest = max(self.longest, late,
                               *(wait - seen.get(name, 0) for name, wait in waits.items()))
            seen |= waits

    def close(self):
        self._done.set()
        self._thread.join()

    def skip_if_confirmed(self, claimed_ns, consequence):
        """Ends a test in which the program reported a stall of claimed_ns or more: a skip if the
        kernel shows at least half of that, and otherwise a failure."""
        self.close()
        assert self.longest >= claimed_ns / 2, (
            f"the program reports a stall of {claimed_ns / MS:.1f} ms, but the kernel shows none "
            f"above {self.longest / MS:.1f} ms")
        pytest.skip(f"the kernel confirms a stall of the host, so {consequence}")
