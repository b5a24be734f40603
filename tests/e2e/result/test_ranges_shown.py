"""The terminal, HTML and CSV show a stream's ranges, where they say more than the figure."""
import csv
import json
import re

from analyzing import FIXTURES
from harness import ippmeter

QUICK = "--schedule periodic --rate 2000pps --count 400 --tmax 500ms --seed 1"


def reports(saved, folder):
    for ending in ("html", "csv"):
        ippmeter("report", saved, "-o", folder / f"report.{ending}")
    rows = csv.DictReader((folder / "report.csv").read_text().splitlines())
    return (folder / "report.html").read_text(), list(rows)


def outputs(folder, *command):
    """The first stream, the terminal's text, the HTML, and the rows of the CSV."""
    saved = folder / "result.json"
    terminal = ippmeter(*command, "-o", saved, status=None).stdout
    return json.loads(saved.read_text())["streams"][0], terminal, *reports(saved, folder)


def test_each_output_has_the_ranges_of_the_result(tmp_path):
    """Of 20 packets of 1.0001 ms, the tester dropped 2, which may have taken from 0 to 100 ms."""
    _, terminal, page, rows = outputs(tmp_path, "analyze --tmax 100ms", FIXTURES / "faults-1.csv")
    for label, title, expected in [("loss", "Loss ratio", "0% to 10%"),
                                   ("reordered", "Reordered", "unknown"),
                                   ("delay min", "Minimum", "-1.01ms to +0s"),
                                   ("mean", "Mean", "-101us to +9.9ms"),
                                   ("max", "Maximum", "-0s to +99ms")]:
        assert re.search(rf"^ +{label}  .*\n +true range +{re.escape(expected)}$", terminal, re.M)
        assert re.search(rf">{title}</td>.*\n.*true range</td><td>{re.escape(expected)}<", page)
    assert not re.search(r"median .*\n +true range", terminal)
    assert "loss down to 0%; mean delay -101us to +9.9ms" in rows[0]["doubts"]
    wanted = {"loss_percent_low": 0, "loss_percent_high": 10, "not_timed": 2, "reordered_low": 0,
              "delay_mean_ns_low": 900091.8, "delay_mean_ns_high": 10900091.8}
    assert {key: float(rows[0][key]) for key in wanted} == wanted
    assert rows[0]["reordered_high"] == ""


def test_a_range_within_e_is_not_shown(tmp_path):
    flags = ("--port sim:stamp_noise=1us", QUICK, "--count 1000")
    ippmeter("calibrate", *flags, "-o", tmp_path / "c.json")
    stream, terminal, _, _ = outputs(tmp_path, "run", *flags, "--calibration", tmp_path / "c.json")
    low, high = stream["ranges"]["one_way"]["delay_ns"]["mean"]
    assert low < high and not re.search(r" mean .*\n +true range", terminal)
    assert re.search(r" max .*\n +true range", terminal)


def test_a_whole_sample_shows_no_range(tmp_path):
    _, terminal, page, _ = outputs(tmp_path, "run --port sim:delay=1ms,jitter=10us", QUICK)
    assert "true range" not in terminal + page


def test_delays_that_nothing_bounds_take_one_row(tmp_path):
    _, terminal, page, _ = outputs(tmp_path, "run --port sim:far_unsynchronized --peer reflector",
                                   QUICK)
    assert re.search(r"^ +true delays +unknown +unknown *$", terminal, re.M)
    assert "True delays</td><td>unknown</td><td>unknown</td><td></td>" in page
    assert not re.search(r" mean .*\n +true range", terminal)


def test_the_error_of_two_clocks_takes_one_row(tmp_path):
    stream, terminal, _, _ = outputs(tmp_path, "run --port sim:delay=1ms --peer reflector", QUICK)
    error = stream["ranges"]["one_way"]["delay_ns"]["max"][1] - stream["one_way"]["delay_ns"]["max"]
    assert re.search(rf"^ +true delays +± {error:.0f}ns +± {error:.0f}ns *$", terminal, re.M)
    assert not re.search(r" mean .*\n +true range", terminal) and "in doubt" not in terminal


def test_streams_in_brief_have_their_ranges(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("stream,seq,time,delay_us\n" + "".join(
        f"{name},{seq},{seq + 1},{'untimed' if (name, seq) == ('d', 4) else 100}\n"
        for name in "abcd" for seq in range(10)))
    terminal = " ".join(ippmeter("analyze", path, "--tmax 1ms").stdout.split())
    assert terminal.count("true ranges:") == 1
    assert "mean delay -10us to +90us; max delay -0s to +900us" in terminal


def test_a_registry_entry_has_its_range(tmp_path):
    stream, terminal, _, _ = outputs(tmp_path, "run --metric 12 --count 10 --seed 1",
                                     "--port sim:delay=1ms,jitter=1ms,missing_stamps=30%")
    mean = next(entry for entry in stream["metrics"] if entry["id"] == 13)
    low, high = mean["range"]
    assert low < high and f"{mean['value']}\n     true range {low} to {high}\n" in terminal


def test_a_stored_result_without_ranges_shows_none(tmp_path):
    for name in ("result-1.json", "result-1-rfc2544.json"):
        page, rows = reports(FIXTURES / name, tmp_path)
        assert "true range" not in page.lower() and "down to" not in page
        assert not [key for key in rows[0] if key.endswith(("_low", "not_timed"))]


def test_the_csv_of_a_dead_path_has_no_bare_loss_of_zero(tmp_path):
    stream, _, _, rows = outputs(tmp_path, "run --port sim:outage=100ms --peer reflector",
                                 "--stateful", QUICK)
    assert float(rows[0]["loss_percent_high"]) >= stream["round_trip"]["loss_percent"] > 30
    assert float(rows[0]["loss_percent_low"]) == 0 and "loss up to" in rows[0]["doubts"]
