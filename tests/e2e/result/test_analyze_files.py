"""Tables as people save them, those that cannot be read safely, and the limits."""
import subprocess

import pytest

import harness
from analyzing import HEADER, analyze, counts, one_way, refusal, warned

PLAIN = """stream,seq,time,delay_us
Zürich,1,2026-01-13T15:00:00.25Z,1500.5
Zürich,2,2026-01-13T15:00:01.25Z,lost
Zürich,3,2026-01-13T15:00:02.25Z,12.125
"""
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


def with_times(pattern):
    text = PLAIN
    for second in range(3):
        text = text.replace(f"2026-01-13T15:00:0{second}.25Z", pattern.format(second))
    return text


SPELLINGS = {
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16 with tabs": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": PLAIN.encode("utf-16-be"),
    "Windows-1252": GERMAN.replace("delay_us", "Delay (µs)").encode("cp1252"),
    "CR": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.rstrip(),
    "decimal commas": "sep=;\n" + GERMAN,
    "decimal commas with tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": '"' + GERMAN.rstrip().replace(";", '","').replace("\n", '"\n"') + '"',
    "thousands": PLAIN.replace("1500.5", '"1,500.5"'),
    "German thousands": GERMAN.replace("1500,5", "1.500,5"),
    "French thousands": GERMAN.replace("1500,5", "1\u202f500,5"),
    "title and empty rows": "Delay\nPING of 13 January,,,\n\n" + PLAIN.replace("\n", "\n,,,\n\n"),
    "a column in German style": PLAIN.replace("1500.5", '"1.500,5"').replace("12.125", "1.2125e1"),
    "counts as floats": PLAIN.replace(",1,", ",1.0,").replace(",2,", ",0.2E+01,"),
    "comments": PLAIN.replace("\n", "\n# checked\n"),
    "names": PLAIN.replace(HEADER[:-2] + "us", "Stream, Seq No., Time (UTC), DELAY [usec]"),
    "units in cells": PLAIN.replace("_us", "").replace("500.5", ".5005 ms").replace("125", "125µs"),
    "zone": with_times("2026/01/13 16:00:0{}.25 +01"),
    "American": with_times("1/13/2026 10:00:0{}.25 AM EST"),
    "no zone": with_times("13.01.2026 15:00:0{}.25"),
    "date apart": with_times("13 Jan 2026,15:00:0{}.25Z").replace("time", "date,time"),
    "seconds": with_times("176831640{}.25"),
    "milliseconds": with_times("176831640{}250").replace("time", "time_ms"),
}


@pytest.fixture(scope="module")
def reference():
    result = analyze(PLAIN)
    assert result["t0"] == "2026-01-13T15:00:00.250000000Z"
    delays = result["streams"][0]["one_way"]["delay_ns"]
    assert (delays["min"], delays["max"]) == (12125, 1500500)
    return result


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_give_the_same_result(name, reference):
    assert {**analyze(SPELLINGS[name]), "warnings": []} == reference


@pytest.mark.parametrize("lines, message", [
    (["time,delay_ms", "01/02/2026 10:00:00,1"], "line 2: time: '01/02/2026 10:00:00' has a day"),
    (["time,delay_ms", "13/02/2026 10:00:00,1", "02/14/2026 10:00:00,1"], "line 3: time"),
    (["time,delay_ms", "1,1", "1.79E+18,1"], "line 3: time: '1.79E+18' has been rounded"),
    (["time,delay_ms", "1790000000000,1"], "time_ms"),
    (["time,delay_ms", "2026-01-13 15:00,1"], "lost digits"),
    (["time,delay_ms", "00:01.3,1"], "lost digits"),
    (["time,delay_ms", "2026-01-13 15:00:00 IST,1"], "several meanings"),
    (["seq;delay_ns", "1;12.500"], "line 2: delay: '12.500' may have decimals or a thousands"),
    (["seq,delay_ms", '1,"1,234"'], "may have decimals or a thousands"),
    (["seq;delay_ms", "1;1,5", "2;1.234"], "line 3: delay: '1.234' may have"),
    (["seq,delay_ms", "1,1,5"], "line 2: it has 3 cells"),
    (["seq,time,delay_ms", "1,1"], "line 2: it has 2 cells"),
    (["seq,delay_ms", "1,#N/A"], "line 2: delay: '#N/A' is not a delay"),
    (["seq,delay_ms", "1,<1"], "is not a delay"),
    (["seq,delay", "1,5"], "has no unit"),
    (["seq,delay_ms", "1.5,5"], "line 2: seq: '1.5' is not a whole number"),
    (["delay_ms,delay_us", "1,1000"], "line 1: there are two delay columns"),
    (["seq,latency", "1,5"], "no header names a delay column"),
    (["seq,time,delay_ms", "1,0,5", "2,1,5", "1,60,5"], "line 4: seq 1 is also on line 2"),
    ([], "the file is empty"),
    (["delay_ms", "1", "2\0"], "line 3: it is not text"),
    (["PK\3\4"], "save the sheet as CSV"),
])
def test_what_is_unclear_is_refused(lines, message):
    assert message in refusal(lines)


def test_a_no_break_space_makes_no_second_stream():
    assert len(analyze([HEADER, "a b,0,0,1", "a\u00a0b,1,1,1"])["streams"]) == 1


def test_a_later_cell_settles_an_earlier_one():
    dates = analyze(["time,delay_ms", "01/12/2026 23:59:59,1", "01/13/2026 00:00:00,1"])
    assert dates["t0"] == "2026-01-12T23:59:59.000000000Z"
    assert one_way(["seq;delay_ns", "1;12.500", "2;1.000.000"])["delay_ns"]["min"] == 12500
    assert one_way(["seq;delay_us", "1;12.500", "2;13.5"])["delay_ns"]["min"] == 12500
    assert counts(one_way(["seq;delay_us", "999;1", "1.000;1", "1.001;1"])) == (3, 3, 0)


@pytest.mark.parametrize("content, warning", [
    (SPELLINGS["no zone"], "UTC is taken"),
    (SPELLINGS["Windows-1252"], "Windows-1252"),
    (["time,delay_ms", "01.02.2026 10:00:00Z,1"], "day is taken to come before"),
    (["time,delay_ms", "46035.625,1"], "spreadsheet's count of days"),
    (["time,delay_ms", "10:00:00,2", "10:00:00,1"], "lines 2 and 3 have the same time"),
    (["seq;delay_ms", "1;1.234"], "taken as decimals"),
    (["delay_ms", "1,5"], "comma is taken as a decimal mark"),
    (["date,time,delay_ms", "2026-01-13,150000,1"], "the date column is not read"),
    (["delay_ms", "1", "", ""], "blank lines after its last row are left out"),
    (["seq,delay_ms", "1,1", "2,1", "1,5", "2,lost"], "as on lines 2 and 4, is taken as one"),
    (["packet,delay_ms", "1,5"], "column 1 ('packet') is not one that is read"),
])
def test_what_is_assumed_is_said(content, warning):
    assert warned(analyze(content), warning)


def capped(*arguments, **options):
    return harness.capped("analyze", *arguments, **options)


@pytest.mark.parametrize("lines, flags, message", [
    (["delay_ms", "1" * 16385], "", "line 2: it is longer than the limit of 16384 bytes"),
    (["seq,delay_ms", "," * 256], "", "line 2: it has more than 256 cells"),
    ([HEADER] + [f"s{n},0,0,1" for n in range(1025)], "", "line 1026: there are more than 1024"),
    (["seq,delay_ms", "0,1", "50000002,1"], "", "more than 50000000 packets lost"),
    (["time,delay_ms", "0,1", "201,1"], "--interval 1ms", "more than 200000"),
    ([HEADER, "a,0,0,1", "b,0,101,1"], "--interval 1ms", "more than 200000"),
    (['{"a": ' + "[" * 100000], "", "depth"),
    (['{"a": "' + "x" * 100000], "", "longer than 65536 bytes"),
], ids=lambda value: value[:20] if isinstance(value, str) else "")
def test_past_a_limit_comes_a_refusal(lines, flags, message):
    assert message in capped("-", flags, input="\n".join(lines) + "\n").stderr


def test_too_large_a_file_is_refused_unread(tmp_path):
    with (tmp_path / "sparse.csv").open("w") as file:
        file.write("delay_ms\n")
        file.truncate((16 << 30) + 1)
    assert "larger than 16 GiB" in capped(tmp_path / "sparse.csv").stderr


def test_an_endless_line_is_refused():
    with subprocess.Popen(["yes", "x" * 20000], stdout=subprocess.PIPE) as endless:
        assert "line 1: it is longer" in capped("-", stdin=endless.stdout).stderr
        endless.kill()


def test_up_to_the_limits_memory_stays_small():
    streams = [HEADER] + [f"s{n},{seq},{seq}00000,1" for n in range(1024) for seq in (0, 1)]
    assert "s1023" in capped("-", status=0, input="\n".join(streams)).stdout
    outage = "seq,time,delay_ms\n0,0,1\n10000000,10000,1\n"
    assert "9999999" in capped("-", "--interval 1000s", status=0, input=outage).stdout


@pytest.mark.parametrize("header, rows, total", [
    ("stream,seq,delay_us", ["a,0,5", "a,1,7"], "Total,,12"),
    ("stream,seq,delay_us", ["a,0,5", "a,1,7"], "Grand Total,1,12"),
    ("stream,seq,time,delay_us", ["a,0,0,5", "a,1,1,7"], "Total,1,,12"),
    ("stream,delay_us", ["a,5", "a,7"], "Summe:,12"),
    ("seq,time,delay_us", ["0,0,5", "1,1,7"], "TOTAL,,12"),
    ("seq,time,delay_us", ["0,0,5", "1,1,7"], ",Average,6"),
])
def test_a_row_of_totals_is_no_packet(header, rows, total):
    result = analyze([header] + rows + [total])
    assert result["streams"] == analyze([header] + rows)["streams"]
    assert warned(result, "line 4") and warned(result, "row of totals")


def test_what_only_looks_like_a_total_is_kept():
    assert len(analyze(["stream,seq,delay_us", "max,0,5", "max,1,6", "a,0,1"])["streams"]) == 2
    assert warned(analyze(["delay_us", "1", "2", "3", "4", "5", "15"]), "the sum of those above")


@pytest.mark.parametrize("one, other", [("voice", "Voice"), ("caf\u00e9", "cafe\u0301"),
                                        ("Stra\u00dfe", "STRASSE")])
def test_names_that_differ_only_in_case_or_form(one, other):
    header = "stream,seq,delay_us"
    joined = analyze([header] + [f"{(one, other)[seq % 2]},{seq},5" for seq in range(10)])
    assert [counts(stream["one_way"]) for stream in joined["streams"]] == [(10, 10, 0)]
    apart = analyze([header] + [f"{name},{seq},5" for name in (one, other) for seq in range(10)])
    assert [stream["name"] for stream in apart["streams"]] == [one, other]
    assert warned(joined, "taken as one stream") and warned(apart, "kept apart")
