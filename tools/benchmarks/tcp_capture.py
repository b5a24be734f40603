"""Writes a large capture of TCP uploads whose delay and loss are known."""
import dataclasses
import pathlib
import struct
from collections.abc import Iterator

MSS = 1448
ROUND_TRIP_US = 30_000
LOSS_PERIOD = 50  # rounds
FIN, SYN, ACK = 1, 2, 16
CLIENT, SERVER = 0, 1

# A record's header, then Ethernet, IPv4 and TCP with timestamps. The snap length ends there.
RECORD_HEADER = struct.Struct("<4I")
FRAME = struct.Struct("!12sH" "2B3H2BH2I" "2H2I2B3H" "4B2I")
RECORD_SIZE = RECORD_HEADER.size + FRAME.size
CLIENT_PORT_AT = RECORD_HEADER.size + 34

Segment = tuple[int, int, int, int, int, int]  # µs, sender, seq, ack, size, flags


@dataclasses.dataclass(frozen=True)
class Shape:
    """Waves of uploads. Those of a wave are all open at once, and end before the next begins."""

    waves: int
    width: int
    rounds: int  # each of two segments and their ACK

    @property
    def losses(self) -> int:
        """In each upload."""
        return self.rounds // LOSS_PERIOD


def upload(rounds: int) -> Iterator[Segment]:
    """The point is 20 ms from the server and back, and 10 ms from the client and back."""
    yield from ((0, CLIENT, 0, 0, 0, SYN), (20_000, SERVER, 0, 1, 0, SYN | ACK),
                (30_000, CLIENT, 1, 1, 0, ACK))
    now, seq = 30_000, 1
    for number in range(1, rounds + 1):
        yield now, CLIENT, seq, 1, MSS, ACK
        yield now, CLIENT, seq + MSS, 1, MSS, ACK
        if number % LOSS_PERIOD == 0:
            now += 240_000
            yield now, CLIENT, seq + MSS, 1, MSS, ACK
        seq += 2 * MSS
        yield now + 20_000, SERVER, 1, seq, 0, ACK
        now += ROUND_TRIP_US
    yield from ((now, CLIENT, seq, 1, 0, FIN | ACK), (now + 20_000, SERVER, 1, seq + 1, 0,
                                                      FIN | ACK), (now + 30_000, CLIENT, seq + 1, 2,
                                                                   0, ACK))


def first_wave(shape: Shape) -> tuple[bytearray, list[int]]:
    """The records, and the sender of each."""
    events = []
    clocks = [0, 0]
    for serial, (time, sender, seq, ack, size, flags) in enumerate(upload(shape.rounds), 1):
        clocks[sender] = 1 + time // 1000
        for index in range(shape.width):
            hosts, ports = (0x0A000000 + index, 0xC6120001), (0x8000, 5001)
            bases = (index * 2654435761, index * 40503)
            events.append((time + index * 9000 // shape.width, serial, sender, size, FRAME.pack(
                b"\x02" * 12, 0x0800, 0x45, 0, 52 + size, serial, 0x4000, 60, 6, 0, hosts[sender],
                hosts[1 - sender], ports[sender], ports[1 - sender], (bases[sender] + seq) % 2**32,
                (bases[1 - sender] + ack) % 2**32 if flags & ACK else 0, 0x80, flags, 65535, 0, 0,
                1, 1, 8, 10, clocks[sender], clocks[1 - sender])))
    events.sort()
    records = bytearray().join(
        RECORD_HEADER.pack(0x69000000 + time // 10**6, time % 10**6, FRAME.size, FRAME.size + size)
        + frame for time, _, _, size, frame in events)
    return records, [event[2] for event in events]


def write(path: pathlib.Path, shape: Shape) -> int:
    """Returns the number of packets. Each wave is the first, later and from another port."""
    records, senders = first_wave(shape)
    with path.open("wb") as file:
        file.write(struct.pack("<I2H4I", 0xA1B2C3D4, 2, 4, 0, 0, FRAME.size, 1))
        for wave in range(shape.waves):
            records[1::RECORD_SIZE] = bytes([wave]) * len(senders)  # 256 seconds each
            for index, sender in enumerate(senders):
                records[index * RECORD_SIZE + CLIENT_PORT_AT + 2 * sender + 1] = wave
            file.write(records)
    return len(senders) * shape.waves
