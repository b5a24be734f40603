"""What a run stores: every output agrees, a kill loses little, and stored formats stay readable."""
import json
import re
import signal

import pytest

import harness
import singleton_oracle as oracle
from analyzing import FIXTURES, analyze, one_way, refusal, warned

PATH = "sim:delay=1ms,jitter=300us,loss=3%,duplicate=2%,stamp_bias=400ns"
DIRECTIONS = ("one_way", "reverse", "round_trip")
UNITS = {"ns": 1, "us": 1e3, "ms": 1e6, "s": 1e9}


def run(folder, name, *flags):
    """The table, the result and the singletons of one run."""
    table = harness.ippmeter(f"run --port {PATH} --rate 5kpps --count 1000 --tmax 200ms",
                             "--interval 50ms --singletons", folder / name,
                             "-o", folder / "result.json", *flags).stdout
    return table, json.loads((folder / "result.json").read_text()), (folder / name).read_bytes()


def table_row(table, label):
    cells = re.search(rf"^ +{label}  +(.*)$", table, re.MULTILINE).group(1).split()
    return [None if cell == "-" else round(float(number) * UNITS.get(unit, 1))
            for cell in cells for number, unit in re.findall(r"^([-\d.]+)([a-z]*)$", cell)]


def without(value, *keys):
    return {k: v for k, v in value.items() if k not in keys}


@pytest.mark.parametrize("peer", ["self", "loopback", "reflector"])
def test_the_table_the_json_and_the_binary_form_agree(tmp_path, peer):
    table, result, stored = run(tmp_path, "run.bin", "--peer", peer)
    assert without(analyze(stored), "read_as") == result
    assert harness.ippmeter("analyze", tmp_path / "run.bin").stdout == table

    shown = [result["streams"][0][d] for d in DIRECTIONS if result["streams"][0][d]]
    assert shown[-1]["lost"] and shown[-1]["duplicates"] and shown[-1]["reordered"]
    for count in ("sent", "received", "lost", "duplicates", "reordered"):
        assert table_row(table, count) == [d[count] for d in shown]
    for label, key in (("delay min", "min"), ("mean", "mean"), ("p95", "p95"), ("max", "max")):
        assert table_row(table, label) == pytest.approx([d["delay_ns"][key] for d in shown], abs=.5)


@pytest.mark.parametrize("peer", ["self", "loopback", "reflector"])
def test_csv_gives_the_runs_figures(tmp_path, peer):
    _, result, stored = run(tmp_path, "run.csv", "--peer", peer, ["--name", '=a, "b"'])
    ran, again = result["streams"][0], analyze(stored, "--tmax 200ms")["streams"][0]
    assert stored.startswith(b"stream,seq,time,delay_ns") and again["name"] == ran["name"]
    for d in DIRECTIONS:
        assert without(again[d] or {}, "intervals", "corrupt") == \
            without(ran[d] or {}, "intervals", "corrupt")


def test_copies_close_to_tmax_count_the_same_in_the_binary_form(tmp_path):
    result = harness.result("run --port sim:nic=none,delay=50us,jitter=30us,duplicate=30%",
                            "--peer reflector --workers 1 --rate 20kpps --count 4000 --tmax 150us",
                            "--singletons", tmp_path / "run.bin")
    assert without(analyze((tmp_path / "run.bin").read_bytes()), "read_as") == result


def test_an_interrupted_calibrated_run_agrees_too(lab, tmp_path):
    path = tmp_path / "run.bin"
    process = lab.start(harness.HERE, [harness.PROGRAM], f"run --port {PATH} --rate 20kpps --json",
                        "--duration 60s --tmax 200ms --singletons", path,
                        "--calibration", FIXTURES / "calibration-1.json")
    harness.wait_until(lambda: path.exists() and path.stat().st_size > 20000, "singletons")
    assert process.stop() == 130
    assert without(analyze(path.read_bytes()), "read_as") == json.loads(process.stdout)


@pytest.fixture(scope="module")
def stored():
    """A run over a path like PATH, and its packets as decoded by the format's description."""
    data = (FIXTURES / "singletons-1.bin").read_bytes()
    header = json.loads(next(oracle.blocks(data))[2])
    return data, oracle.decode(data, header["meters"][0]["t0_ns"])


def test_stored_formats_stay_readable(stored):
    result = json.loads((FIXTURES / "result-1.json").read_text())
    assert oracle.part(analyze(stored[0]), without(result, "streams")) == without(result, "streams")
    figures = result["streams"][0]["one_way"]
    assert oracle.part(one_way(stored[0]), without(figures, "intervals")) == \
        without(figures, "intervals")
    oracle.check(figures, stored[1])

    stream = analyze((FIXTURES / "singletons-1.csv").read_bytes())["streams"][0]
    rows = [row.split(",") for row in (FIXTURES / "singletons-1.csv").read_text().split()[1:]]
    assert stream["round_trip"]["lost"] == sum(row[3] == "lost" for row in rows) > 0
    assert stream["reverse"]["delay_ns"]["min"] > 0


def test_another_tmax_and_a_window(stored):
    data, packets = stored
    tmax = sorted(p.delays[0] for p in packets if p.delays)[150]
    figures = one_way(data, f"--tmax {tmax}ns --percentiles 10,90")
    expected = without(oracle.figures(packets, tmax=tmax, percentiles=(10, 90)), "duplicates")
    assert oracle.part(figures, expected) == expected and figures["late"] > 100

    first, last = (oracle.rfc3339(packets[n].time) for n in (50, 249))
    oracle.check(one_way(data, f"--from {first} --to {last}"), packets[50:250])
    assert warned(analyze(data, "--tmax 1min"), "stopped listening")


def test_a_shorter_tmax_keeps_slow_packets_late():
    """The fixture's packets took 3.5 s, longer than a meter with a Tmax of 1 ms would wait."""
    data = (FIXTURES / "singletons-1-slow.bin").read_bytes()
    assert one_way(data)["received"] == one_way(data, "--tmax 1ms")["late"] == 5


def test_a_calibration_is_applied_to_stored_singletons(stored):
    data, packets = stored
    path = FIXTURES / "calibration-1.json"
    found = json.loads(path.read_text())["streams"][0]["calibration"]
    assert 380 < found["systematic_error_ns"] < 420

    stream = analyze(data, "--calibration", path)["streams"][0]
    oracle.check(stream["one_way"], packets, error=found["systematic_error_ns"])
    assert stream["calibration"]["conditions_match"]
    table = harness.ippmeter("analyze", FIXTURES / "singletons-1.bin", "--calibration", path).stdout
    assert f"± {found['e_ns']}ns (95%)" in table

    result = analyze(["delay_ns", "1000"], "--calibration", path)
    assert result["streams"][0]["one_way"]["delay_ns"]["min"] == 1000 - found["systematic_error_ns"]
    assert warned(result, "does not record its ports")


@pytest.mark.parametrize("old, new, status, message", [
    ('"frame_size": 128', '"frame_size": 1518', 0, "frame_size was 1518 and is now 128"),
    ('"requested_pps": 5000', '"requested_pps": 50000', 0, "the rate was 50000 pps"),
    ("stamp_bias=400ns", "stamp_bias=1us", 0, "port was sim:"),
    ('"rx": "hardware"', '"rx": "software"', 2, "the same stamp sources"),
    ('"complete": true', '"complete": false', 2, "it is incomplete"),
    ('"procedure": "calibrate"', '"procedure": "measure"', 2, "it is not a calibration"),
    ('"e_ns"', '"other"', 2, "inconclusive"),
    ('"one_way"', '"round_trip"', 2, "it covers round_trip"),
    ('"streams"', "streams", 2, "is not JSON"),
])
def test_a_calibration_under_other_conditions(tmp_path, old, new, status, message):
    document = json.loads((FIXTURES / "calibration-1.json").read_text())
    del document["streams"][0]["round_trip"]
    document["streams"][0]["calibration"]["directions"].pop("round_trip", None)
    (tmp_path / "other.json").write_text(json.dumps(document).replace(old, new))
    assert message in harness.ippmeter("analyze", FIXTURES / "singletons-1.bin", "--calibration",
                                       tmp_path / "other.json", status=status).stderr


def test_a_cut_file_is_read_to_its_last_whole_block(stored):
    data, packets = stored
    ends = [end for _, _, _, end in oracle.blocks(data)]
    for size in (ends[0], ends[-2] - 1, ends[-2], ends[-2] + 7, ends[-1] - 1):
        result = analyze(data[:size])
        whole = oracle.decode(data[:size], 0)
        figures = result["streams"][0]["one_way"]
        assert not result["complete"] and result["tester"] is None
        assert figures["received"] == sum(bool(p.delays) for p in whole)
        assert figures["sent"] + figures["undecided"] == len(whole)
    assert len(whole) == len(packets)
    assert "inside its header" in refusal(data[:100])


def test_damage_is_refused(stored):
    data = stored[0]
    ends = [end for _, _, _, end in oracle.blocks(data)]
    for at in (ends[0] + 1, ends[-2] - 1, ends[-1] - 1):
        assert "head -c" in refusal(data[:at] + bytes([data[at] ^ 1]) + data[at + 1:])
    assert "a block is missing" in refusal(data[:ends[0]] + data[ends[1]:])
    assert "follows the end" in refusal(data + data)
    assert "format version 2" in refusal(data[:8] + b"\2" + data[9:])
    assert "binary mode" in refusal(data.replace(b"\r\n", b"\n"))


@pytest.mark.parametrize("name", ["run.bin", "run.csv"])
def test_a_killed_run_leaves_readable_singletons(lab, tmp_path, name):
    path = tmp_path / name
    process = lab.start(harness.HERE, [harness.PROGRAM], "run --port sim:delay=1ms --rate 20kpps",
                        "--duration 60s --singletons", path)
    harness.wait_until(lambda: path.exists() and path.stat().st_size > 20000, "singletons")
    process.stop(signal.SIGKILL)

    result = harness.result("analyze", path)
    figures = result["streams"][0]["one_way"]
    assert not result["complete"]
    assert figures["received"] > 300 and figures["lost"] == 0
    assert figures["delay_ns"]["min"] == pytest.approx(1000102, abs=100)


def test_the_binary_form_takes_at_most_8_bytes_a_packet(tmp_path):
    result = harness.result("run --port sim:jitter=100us --rate 100kpps --count 30000 --burst 1",
                            "--singletons", tmp_path / "run.bin")
    assert (tmp_path / "run.bin").stat().st_size <= 8 * result["streams"][0]["one_way"]["sent"]


@pytest.mark.parametrize("status, path, message", [(2, "/nonexistent/run.bin", "cannot write"),
                                                   (3, "/dev/full", "are incomplete")])
def test_singletons_that_cannot_be_written(status, path, message):
    done = harness.ippmeter("run --count 5 --rate 1kpps --json --singletons", path, status=status)
    assert message in done.stderr
    assert status == 2 or json.loads(done.stdout)["streams"][0]["one_way"]["received"] == 5
