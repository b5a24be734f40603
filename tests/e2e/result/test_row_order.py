"""Counts against brute force, where packets arrive together and copies come close to Tmax."""
import json
import random

import pytest

import harness
import singleton_oracle as oracle
from analyzing import analyze, one_way

TMAX = 1_100_000


def crowded(seed, count=1500):
    """Times on a grid of 10 us, so that many are equal, and some delays are exactly Tmax."""
    draw, time, packets = random.Random(seed), oracle.T0, []
    for seq in range(count):
        time += 10_000 * int(draw.expovariate(1 / 4))
        copies = draw.choice([0, 1, 1, 1, 1, 2, 3])
        packets.append(oracle.Packet(
            seq, time, [1_000_000 + 10_000 * draw.randrange(15) for _ in range(copies)]))
    return packets


def in_any_order(header, rows, *flags):
    """The streams, which every order of the rows must give alike."""
    found = analyze([header] + rows, *flags)["streams"]
    for other in (rows[::-1], random.Random(1).sample(rows, len(rows))):
        assert analyze([header] + other, *flags)["streams"] == found
    return found[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_table_gives_the_true_counts_in_any_order(seed):
    packets = crowded(seed)
    timed = sorted((p.time + d, -p.seq, f"{p.seq},{p.time},{d}") for p in packets for d in p.delays)
    rows = [row for _, _, row in timed] + [f"{p.seq},{p.time}," for p in packets if not p.delays]
    stream = in_any_order("seq,time_ns,delay_ns", rows, f"--tmax {TMAX}ns")
    oracle.check(stream["one_way"], packets, tmax=TMAX)


def test_rows_without_numbers_or_stamps_have_no_order_either():
    draw = random.Random(4)
    cells = [(draw.randrange(200), draw.choice([7, 9, 30, "lost", "untimed"])) for _ in range(500)]
    in_any_order("time_us,delay_us", [f"{time},{delay}" for time, delay in cells])
    in_any_order("seq,time_us,delay_us", [f"{time},{time},{delay}" for time, delay in cells])


@pytest.mark.parametrize("peer", ["self", "reflector"])
def test_a_runs_table_gives_its_counts_in_any_order(tmp_path, peer):
    """Software stamps give a burst of arrivals one time."""
    ran = harness.result("run --port sim:nic=none,delay=1ms,jitter=30us,duplicate=20%,loss=1%",
                         "--rate 500kpps --count 3000 --peer", peer,
                         "--tmax 300ms --singletons", tmp_path / "run.csv")["streams"][0]
    header, *rows = (tmp_path / "run.csv").read_text().split()
    again = in_any_order(header, rows, "--tmax 300ms")
    for direction in ("one_way", "round_trip"):
        for key in ("received", "lost", "duplicates", "reordered", "reordering_extents"):
            assert (again[direction] or {}).get(key) == (ran[direction] or {}).get(key), key


def test_a_table_of_the_first_release_keeps_its_order_of_arrival():
    rows = [f"s,{seq},{oracle.rfc3339(oracle.T0 + seq)},{1000 - seq}" for seq in (0, 2, 1)]
    assert one_way(["stream,seq,time,delay_ns"] + rows)["reordered"] == 1


def test_a_run_counts_copies_close_to_tmax_exactly(tmp_path):
    ran = harness.result("run --port sim:delay=1ms,jitter=100us,duplicate=40% --rate 50kpps",
                         f"--count 5000 --tmax {TMAX}ns --singletons", tmp_path / "run.bin")
    stored = (tmp_path / "run.bin").read_bytes()
    t0 = json.loads(next(oracle.blocks(stored))[2])["meters"][0]["t0_ns"]
    packets = oracle.decode(stored, t0)

    def copies(tmax):
        return sum(delay <= tmax for p in packets for delay in sorted(p.delays)[1:])

    assert ran["streams"][0]["one_way"]["duplicates"] == copies(TMAX)
    assert copies(TMAX - 50_000) < copies(TMAX) < copies(TMAX + 50_000)
    for tmax in (TMAX, TMAX - 50_000):
        assert one_way(stored, f"--tmax {tmax}ns")["duplicates"] == copies(tmax)
