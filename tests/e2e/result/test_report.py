"""Reports, as independent parsers read them."""
import csv
import html.parser
import io
import json
import xml.etree.ElementTree as xml

import pytest

from analyzing import FIXTURES
from harness import ippmeter
from judging import PATIENT, SCHEMA, judged, table

HOSTILE = ["<script>alert(1)</script>", "\"><img src=x onerror='y'>&amp;]]>", "=cmd|' /C calc'!A0",
           "+1,\"2\";3", "-2+3", "@SUM(A1)", "%s%n Köln"]


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs

    def handle_data(self, data):
        self.texts.append(data.strip())


def render(document, ending, folder):
    path = folder / f"report.{ending}"
    ippmeter("report - -o", path, input=json.dumps(document))
    return path.read_text()


def rows(document, folder):
    return list(csv.DictReader(io.StringIO(render(document, "csv", folder))))


@pytest.fixture(scope="module", params=["run --count 20 --rate 1000pps",
                                        "y1564 --tests performance --cir 1Mbps --duration 50ms"])
def hostile(request):
    pipeline = {"description": HOSTILE[0], "streams": [{"name": name} for name in HOSTILE]}
    return judged(request.param, "- --port sim:delay=2ms --max-delay 1ms",
                  input=json.dumps(pipeline))


def test_names_stay_text_in_html(hostile, tmp_path):
    page = Page(render(hostile, "html", tmp_path))
    assert set(HOSTILE) <= set(page.texts)
    assert not {"script", "img", "link", "iframe", "object"} & set(page.tags)
    assert not [name for name, _ in page.attributes if name in ("src", "href") or name[:2] == "on"]


def test_names_stay_text_in_junit(hostile, tmp_path):
    root = xml.fromstring(render(hostile, "xml", tmp_path))
    assert {case.get("classname").split(".", 1)[1] for case in root.iter("testcase")
            if "delay" in case.get("name")} == set(HOSTILE)


def test_names_stay_text_in_csv(hostile, tmp_path):
    found = rows(hostile, tmp_path)
    assert [row["stream"].removeprefix("'") for row in found] == HOSTILE
    assert not [cell for row in found for cell in row.values() if cell.startswith(tuple("=+-@"))]


def test_text_from_an_edited_result_stays_text(tmp_path):
    document = json.loads((FIXTURES / "result-1.json").read_text())
    document["streams"][0]["name"] = "\t\r=1+1\x01\uffff"
    assert rows(document, tmp_path)[0]["stream"].startswith("'=1+1")
    assert xml.fromstring(render(document, "xml", tmp_path)).find(".//skipped") is not None


def test_the_three_formats_carry_the_results_figures(tmp_path):
    document = judged("analyze - --max-delay 1ms --max-pdv 1ms --max-loss 1%",
                      input=table([100, 300, 200, None] * 25))
    row, = rows(document, tmp_path)
    assert [float(row[key]) for key in ("sent", "lost", "delay_mean_ns", "delay_limit_ns")] == [
        100, 25, 200000, 1000000]
    assert row["outcome"] == "fail" and row["e_ns"] == ""

    root = xml.fromstring(render(document, "xml", tmp_path))
    assert [root.get(key) for key in ("tests", "failures", "errors")] == ["3", "1", "1"]
    assert [case[0].tag for case in root.iter("testcase")] == ["system-out", "error", "failure"]

    texts = Page(render(document, "html", tmp_path)).texts
    order = ["fail", "200us", "≤ 1ms", "25%", "Delay over time", "Loss over time",
             "Distribution of delay", "Tail of the distribution", "Type-P", "Loss threshold",
             "Calibration", "Path"]
    assert [texts.index(text) for text in order] == sorted(texts.index(text) for text in order)


def test_the_entries_of_a_changed_stream_are_told_apart(tmp_path):
    document = judged("analyze - --max-delay 1ms", input=table([100] * 10))
    document["streams"] = [document["streams"][0] | {
        "t0": f"2026-01-05T10:0{minute}:00.000000000Z",
        "tf": f"2026-01-05T10:0{minute + 1}:00.000000000Z"} for minute in (0, 1)]
    texts = Page(render(document, "html", tmp_path)).texts
    for label in ("stream1 (part 1 of 2)", "stream1 (part 2 of 2)"):
        assert texts.count(label) == 2 and f"Stream: {label}" in texts
    assert "2026-01-05 10:01:00 UTC, for 1 min" in texts
    cases = xml.fromstring(render(document, "xml", tmp_path)).iter("testcase")
    assert len({case.get("classname") for case in cases}) == 2
    assert [row["t0"][14:16] for row in rows(document, tmp_path)] == ["00", "01"]


def test_one_way_delays_between_unsynchronized_clocks_are_marked_and_not_passed(tmp_path):
    document = judged("run --port sim:far_unsynchronized --peer reflector --count 20",
                      "--rate 1000pps --max-delay 1s")
    assert [(row["direction"], row["outcome"], row["clock_synchronized"])
            for row in rows(document, tmp_path)] == [
        ("one_way", "", "false"), ("reverse", "", "false"),
        ("round_trip", document["verdict"]["outcome"], "false")]
    assert "The clocks are not synchronized," in Page(render(document, "html", tmp_path)).texts


def test_total_loss_has_no_delay_to_plot(tmp_path):
    text = render(judged("analyze - --max-loss 1%", input=table([None] * 200)), "html", tmp_path)
    assert "there is no delay" in text and "Loss over time" in text and "nan" not in text


def test_a_long_run_stays_small_and_keeps_its_one_bad_second(tmp_path):
    delays = [100] * 3000
    delays[1234], delays[2345] = 1900, None
    text = render(judged("analyze -", input=table(delays, rate=1)), "html", tmp_path)
    assert len(text) < 60000 and text.count('class="loss"') == 2, "a column and its key"
    assert "2 ms" in Page(text).texts, "the axis reaches the spike"


def test_a_benchmark_has_its_curves_and_marks(tmp_path):
    document = judged("rfc2544 --port sim:speed=10Mbps --frame-size 128,64 --trial-duration 20ms",
                      PATIENT)
    texts = Page(render(document, "html", tmp_path)).texts
    assert {"Throughput, frames a second", "Frame loss", "Latency at the throughput", "Shortened:",
            "Simulated:", "14\u202f881"} <= set(texts)
    assert [float(row["throughput_pps"]) for row in rows(document, tmp_path)] == pytest.approx(
        [1e7 / 8 / 148, 1e7 / 8 / 84])
    suites = xml.fromstring(render(document, "xml", tmp_path))
    assert [suite.get("name") for suite in suites] == ["128 bytes", "64 bytes"]


@pytest.mark.parametrize("content, name, message", [
    ("{}", "old.html", "not a result"), ("seq,delay_ns", "old.html", "is not JSON"),
    ("{}", "old.pdf", "print the HTML")])
def test_a_refusal_leaves_the_old_report(tmp_path, content, name, message):
    (tmp_path / name).write_text("old")
    assert message in ippmeter("report - -o", tmp_path / name, input=content, status=2).stderr
    assert (tmp_path / name).read_text() == "old"


@pytest.mark.parametrize("procedure, heading", [("y1564", "Steps"),
                                                ("rfc2544", "Back-to-back frames")])
def test_a_stored_result_of_each_procedure_still_renders(procedure, heading, tmp_path):
    document = json.loads((FIXTURES / f"result-1-{procedure}.json").read_text())
    SCHEMA.validate(document)
    assert heading in Page(render(document, "html", tmp_path)).texts
    assert rows(document, tmp_path)[0]["simulated"] == "true"
