"""The figures of a one-way sample, worked out by sorting everything, straight from the RFCs."""
import collections
import datetime
import fractions
import itertools
import math
import random
import statistics
import struct
import zlib

import pytest

SECOND = 10**9
T0 = 1768316400 * SECOND  # 2026-01-13T15:00:00Z

# delays has one entry for each copy that arrived, however late.
Packet = collections.namedtuple("Packet", "seq time delays")


def rfc3339(instant):
    whole = datetime.datetime.fromtimestamp(instant // SECOND, datetime.timezone.utc)
    return f"{whole:%Y-%m-%dT%H:%M:%S}.{instant % SECOND:09}Z"


def from_rfc3339(text):
    whole = datetime.datetime.fromisoformat(text[:19] + "+00:00")
    return int(whole.timestamp()) * SECOND + int(text[20:29])


def trace(seed, count=1500):
    """Three seconds of packets with loss in bursts, copies, reordering and stragglers."""
    draw = random.Random(seed)
    packets, time, outage = [], T0, 0
    for seq in range(count):
        time += 1 + int(draw.expovariate(count / (3 * SECOND)))
        outage = draw.randrange(6) if draw.random() < 0.02 else max(outage - 1, 0)
        delay = 10**6 + draw.randrange(4 * 10**6)
        if draw.random() < 0.02:
            delay = draw.choice([40, 900, 2800, 3500, 9000]) * 10**6 + draw.randrange(1000)
        copies = [delay + draw.randrange(3, 9) * 10**6 for _ in range(2) if draw.random() < 0.02]
        packets.append(Packet(seq, time, [] if outage else [delay] + copies))
    return packets


def rows(packets):
    return [f"s,{p.seq},{rfc3339(p.time)},{d}" for p in packets for d in p.delays or ["lost"]]


def percentile(ordered, percent):
    if not ordered:
        return None
    rank = max(math.ceil(fractions.Fraction(str(percent)) / 100 * len(ordered)), 1)
    return None if ordered[rank - 1] == math.inf else ordered[rank - 1]


def key(percent):
    return "p" + str(percent).replace(".", "_")


def near(value):
    return pytest.approx(value, abs=0.002, rel=0)


def figures(packets, tmax=3 * SECOND, percentiles=(50, 95, 99, 99.9), error=0):
    """The packets are consecutive, and at least two in a row were received."""
    first = {p.seq: min(p.delays) for p in packets if p.delays and min(p.delays) <= tmax}
    delays = sorted(d - error for d in first.values())
    with_losses = delays + [math.inf] * (len(packets) - len(delays))
    arrivals = [seq for _, seq in sorted((p.time + first[p.seq], p.seq)
                                         for p in packets if p.seq in first)]
    ipdv = [first[seq] - first[seq - 1] for seq in first if seq - 1 in first]
    losses = [len(list(run)) for got, run in itertools.groupby(p.seq in first for p in packets)
              if not got]
    return {
        "sent": len(packets), "received": len(delays), "lost": len(packets) - len(delays),
        "late": sum(bool(p.delays) and p.seq not in first for p in packets),
        "duplicates": sum(d <= tmax for p in packets for d in sorted(p.delays)[1:]),
        "reordered": sum(seq < top for seq, top in zip(arrivals,
                                                       itertools.accumulate(arrivals, max))),
        "loss_percent": pytest.approx(100 * sum(losses) / len(packets)),
        "delay_ns": {"min": delays[0], "max": delays[-1], "median": statistics.median(delays),
                     "mean": near(statistics.mean(delays)),
                     "stddev": near(statistics.pstdev(delays)),
                     **{key(p): percentile(delays, p) for p in percentiles}},
        "delay_with_losses_ns": {key(p): percentile(with_losses, p) for p in percentiles},
        "pdv_ns": {key(p): percentile(delays, p) - delays[0] for p in percentiles},
        "ipdv_ns": {"min": min(ipdv), "max": max(ipdv), "pairs": len(ipdv)},
        "loss_periods": {"count": len(losses), "length_max": max(losses, default=None)},
    }


def part(whole, like):
    """Those members of whole that like has."""
    return {k: part(whole[k], v) if isinstance(v, dict) else whole[k] for k, v in like.items()}


def check(direction, packets, **options):
    expected = figures(packets, **options)
    found = part(direction, expected)
    assert found == expected, [(k, found[k], v) for k, v in expected.items() if found[k] != v]


def blocks(data):
    """The (type, stream, payload, end) of each whole block, as docs/singletons.md lays them out."""
    assert data[:12] == b"\x89IPPM\r\n\x1a\1\0\0\0"
    at = 12
    for number in itertools.count():
        if at + 16 > len(data):
            return
        size, kind, stream, checksum, own = struct.unpack_from("<IHHII", data, at)
        payload = data[at + 16:at + 16 + size]
        if len(payload) < size:
            return
        assert (own, checksum) == (zlib.crc32(data[at:at + 12]) ^ number, zlib.crc32(payload))
        at += 16 + size
        yield kind, stream, payload, at


def _varint(stream):
    number = 0
    for shift, byte in zip(itertools.count(0, 7), stream):
        number |= (byte & 127) << shift
        if byte < 128:
            return number
    return None


def _signed(number):
    return (number >> 1) ^ -(number & 1)


def _events(payload, t0):
    stream, recent, delay = iter(payload[8:]), {}, 0
    last = {arrival: (0, 1, t0) for arrival in (0, 2)}
    while (head := _varint(stream)) is not None:
        arrival, flags = head & 2, next(stream) if head & 1 else 0
        seq, count, time = last[arrival]
        seq += _signed(_varint(stream)) if flags & 2 else 0
        count = _varint(stream) if flags & 4 else count
        known, sent = recent.get(seq % 256, (None, None))
        if arrival and known == seq:
            time = sent + delay
        time += _signed(_varint(stream) if flags & 8 else head >> 2)
        if not arrival:
            recent[seq % 256] = (seq, time)
        elif known == seq:
            delay = time - sent
        last[arrival] = (seq + count, count, time)
        yield arrival, range(seq, seq + count), time


def decode(data, t0):
    """The packets in a binary file of one stream that has no reflector."""
    packets = {}
    for kind, _, payload, _ in blocks(data):
        for arrival, numbers, time in _events(payload, t0) if kind == 2 else []:
            for seq in numbers:
                if arrival:
                    packets[seq].delays.append(time - packets[seq].time)
                else:
                    packets[seq] = Packet(seq, time, [])
    return list(packets.values())
