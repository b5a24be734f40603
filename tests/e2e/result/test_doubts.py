"""No output drops a doubt that another shows."""
import csv
import html
import json
import re

import pytest

from harness import ippmeter

QUICK = "--rate 2000pps --count 400 --tmax 100ms --seed 1"
FAR = "--peer reflector --stateful --sla-direction one_way"


def outputs(folder, *command):
    """The result, the rows of its CSV, and the text of each output with its lines joined."""
    saved = folder / "result.json"
    texts = {"terminal": ippmeter(*command, "-o", saved, status=None).stdout}
    for ending in ("html", "xml", "csv"):
        ippmeter("report", saved, "-o", folder / f"report.{ending}")
        texts[ending] = html.unescape((folder / f"report.{ending}").read_text())
    rows = list(csv.DictReader((folder / "report.csv").read_text().splitlines()))
    return json.loads(saved.read_text()), rows, texts


@pytest.mark.parametrize("flags, doubt", [
    (f"sim:outage=100ms {FAR}", r"\d+ lost in an unknown direction; loss up to \d"),
    (f"sim:reverse_loss=20% {FAR}", r"\d+ untimed"),
    (f"sim:duplicate=20%,reverse_loss=20% {FAR}", "the direction of loss is ambiguous"),
    (f"sim:far_unsynchronized {FAR}", "clocks not synchronized"),
    ("sim:missing_stamps=10%", r"\d+ untimed"),
    ("sim:rx_overflow=10%", r"\d+ dropped by the tester|rx_dropped \d+"),
    ("sim", "uncalibrated"),
])
def test_a_doubt_is_in_every_output(tmp_path, flags, doubt):
    result, _, texts = outputs(tmp_path, "run --port", flags, QUICK, "--max-delay 1s")
    texts["json"] = "; ".join(result["streams"][0]["doubts"]["one_way"])
    for name, text in texts.items():
        assert re.search(doubt, " ".join(text.split())), name


def test_the_csv_bounds_the_loss_of_a_dead_path_after_its_old_columns(tmp_path):
    result, rows, _ = outputs(tmp_path, "run --port sim:outage=100ms", FAR, QUICK)
    lost = result["streams"][0]["round_trip"]["loss_percent"]
    assert float(rows[0]["loss_percent"]) == 0
    assert float(rows[0]["loss_percent_at_most"]) == lost > 30
    assert float(rows[0]["loss_percent_confidence_high"]) > lost
    assert "cannot be given a direction" in rows[0]["warnings"]
    assert list(rows[0]).index("doubts") == list(rows[0]).index("complete") + 1


def test_a_simulated_verdict_and_its_seconds_are_stated(tmp_path):
    result, rows, texts = outputs(tmp_path, "run", QUICK, "--min-availability 99%")
    assert result["verdict"]["simulated"] and rows[0]["simulated"] == "true"
    assert re.search(r"^verdict: \w+\nSIMULATED: ", texts["terminal"], re.MULTILINE)
    assert "\nSIMULATED: " in texts["xml"] and "<p><b>Simulated:</b>" in texts["html"]
    assert rows[0]["availability_seconds"] == "1"
    for name in ("terminal", "xml", "html"):
        assert "over 1 s" in texts[name], name


@pytest.mark.parametrize("command", [
    "y1564 --cir 5Mbps --tests performance --duration 100ms",
    "rfc2544 --frame-size 128 --rate 5000pps --tests throughput,latency --trial-duration 50ms"])
def test_a_procedures_tables_have_their_trials_doubts(tmp_path, command):
    _, _, texts = outputs(tmp_path, command, "--port sim:missing_stamps=20% --tmax 200ms",
                          "--attempts 20 --rest 10ms")
    for name, text in texts.items():
        assert re.search(r"\d+ untimed", " ".join(text.split())), name
