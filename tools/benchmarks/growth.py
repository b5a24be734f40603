"""Time and memory at a usual size of each job, and at ten times that."""
import json
import pathlib
import struct
import tempfile
from collections.abc import Callable

from . import flowgen
from .common import Bench, Figure, cost, in_step

ROUNDS = 3
SYN, ACK = 2, 16

# Each prepares a job of a size in a scratch file, and returns the program's arguments.
Job = Callable[[int, pathlib.Path], list[str]]


def packets(count: int, _: pathlib.Path) -> list[str]:
    return ["run", *flowgen.STREAM, "--count", str(count)]


def streams(count: int, path: pathlib.Path) -> list[str]:
    path.write_text(json.dumps({"peer": "reflector", "count": 1000, "rate": "1000pps",
                                "streams": [{}] * count}))
    return ["run", str(path), "--json"]


def intervals(count: int, path: pathlib.Path) -> list[str]:
    with path.open("w") as file:
        file.write("time,delay_ns\n")
        file.writelines(f"{tick / 10},{1000 + tick % 997}\n" for tick in range(10 * count))
    return ["analyze", str(path), "--interval", "1s", "--json"]


def connections(count: int, path: pathlib.Path) -> list[str]:
    """All are open at once: every SYN, then every answer, then every last step."""
    with path.open("wb") as file:
        file.write(struct.pack("<I2H4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101))
        for step, (seq, ack, flags) in enumerate(((0, 0, SYN), (0, 1, SYN | ACK), (1, 1, ACK))):
            for number in range(count):
                ends = [(0xC6120000 + number // 50000, 10000 + number % 50000), (0xC6130001, 443)]
                (src, src_port), (dst, dst_port) = ends[::-1] if step == 1 else ends
                file.write(struct.pack("<4I", 1767607200 + step, number, 40, 40))
                file.write(struct.pack("!2B3H2BH2I2H2I2B3H", 0x45, 0, 40, step, 0, 60, 6, 0, src,
                                       dst, src_port, dst_port, seq, ack, 0x50, flags, 1000, 0, 0))
    return ["observe", str(path), "--json"]


def sessions(count: int, _: pathlib.Path) -> list[str]:
    """The table is made whole at the start, so that is where its cost lies."""
    return ["reflect", "--port", "net_ring0", "--max-sessions", str(count), "--duration", "1ms"]


USUAL: dict[Job, int] = {packets: 10_000_000, streams: 25, intervals: 3600, connections: 10_000,
                         sessions: 65536}


def run(bench: Bench) -> list[Figure]:
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        for job, usual in USUAL.items():
            costs = []
            for size in (usual, 10 * usual):
                command = [bench.program, *job(size, pathlib.Path(folder, "job"))]
                costs.append(min(cost(command) for _ in range(ROUNDS)))
            figures += in_step(f"{10 * usual} {job.__name__}", costs[0], costs[1])
    return figures
