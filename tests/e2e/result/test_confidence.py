"""Confidence intervals, against scipy. tests/unit/metrics/test_sampling.c checks their coverage."""
import math
import random

import pytest
from scipy import stats

from analyzing import analyze, one_way, warned
from harness import ippmeter, result
from judging import SCHEMA, table


def clopper_pearson(lost, sent, level):
    found = stats.binomtest(lost, sent).proportion_ci(level, "exact")
    return [100 * found.low, 100 * found.high]


def ranks(share, count, level):
    """From 1; None where the sample has no such rank."""
    below = stats.binom.cdf(range(count), count, share)  # below[r - 1] = P(B < r)
    low = sum(below <= (1 - level) / 2)
    high = 1 + sum(below < (1 + level) / 2)
    return low or None, high if high <= count else None


@pytest.mark.parametrize("sent, loss, level", [
    (2, 0, 0.95), (30, 0.2, 0.9), (367, 0, 0.95), (368, 0, 0.95), (1000, 0.01, 0.95),
    (5000, 0.5, 0.99), (20000, 0.0005, 0.999), (3000, 0.02, 0.5)])
def test_independent_packets_get_the_textbook_intervals(sent, loss, level):
    draw = random.Random(sent + 1)
    delays = [None if draw.random() < loss else draw.randrange(1000, 5000) for _ in range(sent)]
    timed = [1000 * delay for delay in delays if delay is not None]
    flags = [] if level == 0.95 else [f"--confidence {100 * level:g}%"]
    document = analyze(table(delays), "--percentiles 1,50,99,99.9", *flags)
    SCHEMA.validate(document)
    found = document["streams"][0]["one_way"]["confidence_intervals"]

    assert found["level_percent"] == 100 * level
    assert found["burst_factor"] == {"loss": 1, "delay": 1}
    assert found["loss_percent"] == pytest.approx(clopper_pearson(sent - len(timed), sent, level))
    for key, share in (("p1", 0.01), ("median", 0.5), ("p50", 0.5), ("p99", 0.99),
                       ("p99_9", 0.999)):
        assert found["delay_ns"][key] == [
            rank and sorted(timed)[rank - 1] for rank in ranks(share, len(timed), level)], key

    size = 2 ** max(0, math.ceil(math.log2(len(timed) / 64)))
    batches = [timed[at:at + size] for at in range(0, len(timed), size)]
    mean = sum(timed) / len(timed)
    spread = sum(len(b) * (sum(b) / len(b) - mean) ** 2 for b in batches) / (len(batches) - 1)
    assert found["delay_ns"]["mean"] == pytest.approx(
        stats.t.interval(level, len(batches) - 1, mean, math.sqrt(spread / len(timed))), abs=1.01)


def test_a_sample_too_small_gives_no_bound():
    found = one_way(table([1000]))["confidence_intervals"]
    assert found["loss_percent"] == pytest.approx([0, 97.5])
    assert found["delay_ns"]["mean"] == found["delay_ns"]["median"] == [None, None]
    assert one_way(table([None] * 9))["confidence_intervals"]["loss_percent"] == pytest.approx(
        clopper_pearson(9, 9, 0.95))


def test_one_outage_counts_as_one_event():
    delays = [None if 500 <= seq < 600 else 1000 for seq in range(5000)]
    document = analyze(table(delays), "--confidence 95%")
    low, high = document["streams"][0]["one_way"]["confidence_intervals"]["loss_percent"]
    once = clopper_pearson(1, 50, 0.95)
    assert low <= once[0] and high >= once[1]
    assert warned(document, "losses come in bursts")
    assert not analyze(table(delays))["warnings"]


def test_undecided_packets_may_have_gone_either_way():
    delays = [None if seq % 50 == 7 else 1000 + seq * 37 % 101 for seq in range(500)]
    found = one_way(table(delays + ["undecided"] * 20), "--tmax 300ms")
    assert (found["lost"], found["undecided"]) == (10, 20)
    bounds = found["confidence_intervals"]
    assert bounds["loss_percent"] == pytest.approx(
        [clopper_pearson(10, 520, 0.95)[0], clopper_pearson(30, 520, 0.95)[1]])
    assert bounds["delay_ns"]["p99"][1] == 300_000_000
    assert bounds["delay_ns"]["mean"][1] > 20 / 510 * 300_000_000


def test_a_loss_of_unknown_direction_may_be_either_directions():
    stream = result("run --port sim:delay=1ms,reverse_loss=10% --peer reflector --rate 5000pps",
                    "--count 500 --tmax 100ms --seed 1")["streams"][0]
    both = stream["round_trip"]["confidence_intervals"]["loss_percent"]
    assert stream["one_way"]["lost"] is None and both[0] > 0
    for direction in ("one_way", "reverse"):
        assert stream[direction]["confidence_intervals"]["loss_percent"] == [0, both[1]]


@pytest.mark.parametrize("name", ["run.bin", "run.csv"])
def test_an_analysis_has_the_intervals_of_its_run(tmp_path, name):
    run = result("run --port sim:delay=1ms,jitter=200us,loss=2%,reverse_loss=1% --peer reflector",
                 "--stateful --rate 10000pps --count 3000 --tmax 200ms --confidence 99%",
                 "--singletons", tmp_path / name)["streams"][0]
    flags = "--tmax 200ms --stateful --confidence 99%" if name == "run.csv" else ""
    again = result("analyze", tmp_path / name, "--interval 70ms", flags)["streams"][0]
    assert again["sla"]["confidence_percent"] == 99
    for direction in ("one_way", "reverse", "round_trip"):
        assert run[direction]["confidence_intervals"]["level_percent"] == 99
        assert again[direction]["confidence_intervals"] == run[direction]["confidence_intervals"]


@pytest.mark.parametrize("level", ["100%", "5%", "0.95"])
def test_a_level_that_means_nothing_is_refused(level):
    assert "confidence" in ippmeter("run --confidence", level, status=2).stderr
