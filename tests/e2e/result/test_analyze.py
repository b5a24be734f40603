"""`analyze` on tables: the figures against an oracle, and the rules for rows."""
import gzip
import json
import random

import pytest

import harness
import singleton_oracle as oracle
from analyzing import HEADER, analyze, counts, one_way, refusal, warned
from singleton_oracle import SECOND, T0

REFLECTED = "seq,time,delay_ms,reflector_seq,reflector_rx,reflector_tx"


def shuffled(packets):
    rows = oracle.rows(packets)
    random.Random(1).shuffle(rows)
    return [HEADER] + rows


@pytest.mark.parametrize("seed, tmax_ms", [(1, 3000), (2, 3), (3, 50), (4, 5000), (5, 20000)])
def test_figures_equal_the_oracle(seed, tmax_ms):
    packets, percentiles = oracle.trace(seed), (0.01, 2.5, 50, 99.99, 100)
    figures = one_way(shuffled(packets), f"--tmax {tmax_ms}ms --percentiles 0.01,2.5,50,99.99,100")
    oracle.check(figures, packets, tmax=tmax_ms * 10**6, percentiles=percentiles)


def test_each_interval_equals_the_oracle():
    packets = oracle.trace(6)
    intervals = one_way(shuffled(packets), "--interval 700ms")["intervals"]
    assert sum(interval["sent"] for interval in intervals) == len(packets)
    for interval in intervals:
        start = oracle.from_rfc3339(interval["start"])
        expected = oracle.figures([p for p in packets if 0 <= p.time - start < 700 * 10**6])
        for across_the_edge in ("reordered", "ipdv_ns", "loss_periods"):
            del expected[across_the_edge]
        assert oracle.part(interval, expected) == expected


def test_a_window_includes_both_its_ends():
    packets = oracle.trace(7)
    first, last, t0 = packets[400].time, packets[900].time, packets[0].time
    for window in (f"--from {oracle.rfc3339(first)} --to {oracle.rfc3339(last)}",
                   f"--from {first - t0}ns --to {last - t0}ns", f"--from {first}ns --to {last}ns"):
        result = analyze(shuffled(packets), window)
        oracle.check(result["streams"][0]["one_way"], packets[400:901])
        assert (result["t0"], result["tf"]) == (oracle.rfc3339(first), oracle.rfc3339(last))
    assert warned(analyze(shuffled(packets), "--from 1h"), "outside the record")
    backwards = f"--from 2s --to {oracle.rfc3339(first)}"
    assert "is after --to" in refusal(shuffled(packets), backwards)
    assert "need send times" in refusal(["delay_ns", "1"], "--from 2s")


@pytest.mark.parametrize("column, cell", [("delay_ns", "1500001"), ("delay_us", "1500.001"),
                                          ("delay_ms", "1.500001"), ("delay_s", "1.500001e-3")])
def test_a_delay_column_is_enough(column, cell):
    figures = one_way([column, cell])
    assert (figures["sent"], figures["delay_ns"]["min"]) == (1, 1500001)
    assert figures["reordered"] is None and figures["duplicates"] is None


def test_the_ways_to_write_a_loss():
    figures = one_way(["seq,delay_ms", "1,5", "2,", "3,lost", "4,undefined", "5,inf", "8,7"])
    assert counts(figures) == (8, 2, 6)
    assert counts(one_way(["delay_ms", "5", "", "7", ""])) == (3, 2, 1)


def test_a_duplicate_hides_no_drop():
    rows = [f"{n},{n},1" for n in range(40) if n not in (10, 20)] + ["5,5,25500"]
    figures = one_way(["seq,time,delay_ms"] + rows, "--tmax 60s")
    assert (figures["lost"], figures["duplicates"], figures["reordered"]) == (2, 1, 0)
    assert figures["delay_ns"]["max"] == 10**6


def test_numbers_wrap():
    rows = [f"{(2**32 - 100 + n) % 2**32},{n},1" for n in range(200) if n != 150]
    assert counts(one_way(["seq,time,delay_ms"] + rows)) == (200, 199, 1)


def test_streams_are_kept_apart():
    result = analyze([HEADER, "a,0,0,10", '"b, ""c""",0,0,20', "a,1,1,30", "'=d,0,0,lost"])
    assert [(s["name"], s["one_way"]["received"]) for s in result["streams"]] == [
        ("a", 2), ('b, "c"', 1), ("=d", 0)]


@pytest.mark.parametrize("rows", [[], ["1,lost", "2,lost"]])
def test_what_is_undefined_is_null(rows):
    figures = one_way(["seq,delay_ns"] + rows)
    assert set(figures["delay_ns"].values()) == {None}
    assert figures["loss_percent"] == (100 if rows else None)


def test_warnings_about_tmax_and_clocks():
    assert warned(analyze(["delay_ms", "2900"]), "near Tmax")
    assert warned(analyze(["delay_ms", "3001"]), "later than Tmax")
    assert warned(analyze(["delay_ms", "-4"]), "negative, down to -4ms")
    assert analyze(["delay_ms", "100"])["warnings"] == []


def reply(seq, reflector_seq, delay_ms=2):
    return f"{seq},{seq},{delay_ms},{reflector_seq},{seq}.001,{seq}.0015"


def test_a_reflectors_numbers_split_the_loss():
    stream = analyze([REFLECTED, reply(0, 0), reply(2, 1), reply(5, 4)])["streams"][0]
    assert [stream[d]["lost"] for d in ("one_way", "reverse", "round_trip")] == [1, 2, 3]
    assert [stream[d]["delay_ns"]["max"] for d in ("one_way", "reverse")] == [10**6, 10**6]

    copied = [REFLECTED, reply(0, 0), reply(2, 2)]
    assert analyze(copied)["streams"][0]["one_way"]["lost"] is None
    assert analyze(copied, "--stateful")["streams"][0]["reverse"]["lost"] == 1


def test_duplicated_requests_with_lost_replies_are_ambiguous():
    result = analyze([REFLECTED, reply(0, 0), reply(0, 1, 3), reply(2, 3), reply(3, 4)])
    assert result["streams"][0]["reflector"]["loss_split_ambiguous"]
    assert warned(result, "may be too low")


def test_gzip_and_standard_input():
    text = "\n".join(shuffled(oracle.trace(8))) + "\n"
    assert analyze(gzip.compress(text.encode())) == analyze(text)
    assert harness.result("analyze -", input=text) == analyze(text)
    assert "cut off" in refusal(gzip.compress(text.encode())[:-2000])


def test_the_saved_result_is_the_printed_one(tmp_path):
    saved = tmp_path / "result.json"
    text = f"time,delay_ns\n{T0 // SECOND},7\n"
    assert harness.result("analyze - -o", saved, input=text) == json.loads(saved.read_text())
    assert "holds no singletons" in refusal(saved.read_text())
