"""What a benchmark is given and what it returns."""
import dataclasses
import json
import os
import pathlib
import shutil
import subprocess
import time
from collections.abc import Sequence
from typing import Any, NamedTuple


class Unavailable(Exception):
    """This host lacks something that the case needs."""


class Failed(Exception):
    """A program did not do what the case needs of it."""


@dataclasses.dataclass(frozen=True)
class Bench:
    program: str  # the ippmeter to measure
    seconds: float  # how long one measurement should take


@dataclasses.dataclass(frozen=True)
class Figure:
    """A measured value, with its target if it has one."""

    name: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        return ((self.at_least is None or self.value >= self.at_least)
                and (self.at_most is None or self.value <= self.at_most))

    def __str__(self) -> str:
        limits = [f"{words} {limit:g}" for words, limit in
                  (("at least", self.at_least), ("at most", self.at_most)) if limit is not None]
        if self.at_least is not None and self.at_least == self.at_most:
            limits = [f"exactly {self.at_most:g}"]
        target = f"{'met' if self.met else 'MISSED'}: {', '.join(limits)}" if limits else ""
        return f"  {self.name:<58}{self.value:>12.6g} {self.unit:<6}{target}".rstrip()


def need(*programs: str) -> None:
    for program in programs:
        if not shutil.which(program):
            raise Unavailable(f"{program} is not installed")


def output(command: Sequence[str], timeout: float = 600) -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=timeout)
    except subprocess.TimeoutExpired:
        raise Failed(f"{' '.join(command)}: still running after {timeout:g} s") from None
    if done.returncode != 0:
        raise Failed(f"{' '.join(command)}: exit status {done.returncode}\n{done.stderr}")
    return done.stdout


def document(command: Sequence[str], timeout: float = 600) -> Any:
    return json.loads(output(command, timeout))


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # at the peak, and never less than this interpreter's own


def cost(command: Sequence[str]) -> Cost:
    began = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status != 0:
        raise Failed(f"{' '.join(command)} failed")
    return Cost(time.monotonic() - began, usage.ru_maxrss / 1000)


def in_step(name: str, tenth: Cost, whole: Cost) -> list[Figure]:
    """Holds a job to about ten times the cost of a tenth of it."""
    return [
        Figure(f"{name}: time", whole.seconds, "s"),
        Figure(f"{name}: memory", whole.megabytes, "MB"),
        Figure(f"{name}: time, over that for a tenth", whole.seconds / tenth.seconds, "x",
               at_most=15),
        Figure(f"{name}: memory, over that for a tenth", whole.megabytes / tenth.megabytes, "x",
               at_most=11),
    ]


def load_program(bench: Bench, name: str) -> str:
    """Builds tools/benchmarks/NAME.c in the build folder of the program under test."""
    build = pathlib.Path(bench.program).resolve().parents[1]
    if not (build / "build.ninja").exists():
        raise Unavailable(f"{bench.program} is not in a build folder")
    output(["ninja", "-C", str(build), f"tools/benchmarks/{name}"])
    return str(build / "tools/benchmarks" / name)
