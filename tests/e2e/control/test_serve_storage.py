"""The database: each state version, the migration, damage, thinning, and saved pipelines."""
import contextlib
import json
import os
import shutil
import sqlite3
import zlib

import pytest

from harness import ROOT, ippmeter, wait_until

STATE_1 = ROOT / "tests/fixtures/state-1"
STATE_2 = ROOT / "tests/fixtures/state-2"
BRIEF = {"tmax": "50ms", "interval": "100ms"}
TINY = {"count": 5, "rate": "1000pps"}


def sql(state, statement, *values):
    with contextlib.closing(sqlite3.connect(state / "state.db", timeout=60)) as database, database:
        return database.execute(statement, values).fetchall()


def check_state_1(daemon):
    """It was left by a kill: run 1 had finished, 2 was running, and 3 was queued."""
    assert daemon.get("/runs/1/result") == json.loads((STATE_1 / "runs/1.json").read_text())
    assert daemon.get("/runs")[0].items() >= json.loads(
        (STATE_1 / "runs/1.run").read_text()).items()
    lines = [json.loads(line) for line in (STATE_1 / "runs/2-1.journal").read_text().splitlines()]
    assert (daemon.get("/runs/2/result")["streams"][0]["one_way"]["intervals"]
            == [line["interval"] for line in lines[2:]] != [])
    assert daemon.wait("3")["result"]["streams"][0]["calibration"]["systematic_error_ns"] == 400
    assert daemon.get("/calibrations/bench") == json.loads(
        (STATE_1 / "calibrations/bench.json").read_text())


def old_files(state):
    return sorted(path.name for path in state.glob("*/*"))


def test_state_version_1_migrates_whole(serve, tmp_path):
    state = shutil.copytree(STATE_1, tmp_path / "state")
    (state / "runs/7.run").write_text('{"format": "ippmeter-run/2"}')
    (state / "last-id").write_text("11")
    daemon = serve(state=state)
    check_state_1(daemon)
    assert "7.run" in daemon.process.stderr
    wait_until(lambda: old_files(state) == ["7.run"], "the old files to go")

    # A kill between a transaction and the removal of the files leaves both.
    daemon.kill()
    shutil.copytree(STATE_1, state, dirs_exist_ok=True)
    check_state_1(daemon.launch())
    assert [run["state"] for run in daemon.get("/runs")] == ["finished", "failed", "finished"]
    assert daemon.start(**TINY) == "12"


@pytest.mark.parametrize("room", [0, 44 << 10])
def test_the_migration_waits_for_a_full_disk_and_survives_a_kill(small_disk, serve, room):
    state = shutil.copytree(STATE_1, small_disk.seen / "state")
    small_disk.fill(leaving=room)
    daemon = serve(state=small_disk.path / "state", wrapper=small_disk.wrapper)
    check_state_1(daemon)
    assert "No space" in daemon.get("/status")["storage"]["error"]
    daemon.kill()
    check_state_1(daemon.launch())

    small_disk.empty()
    wait_until(lambda: old_files(state) == [], "the old files to go")
    daemon.kill()
    check_state_1(daemon.launch())


def test_a_result_of_version_1_whose_record_was_never_written_keeps_its_failure(serve, tmp_path):
    state = shutil.copytree(STATE_1, tmp_path / "state")
    result = json.loads((state / "runs/1.json").read_text()) | {"failure": "the server gave up"}
    (state / "runs/2.json").write_text(json.dumps(result))
    os.truncate(state / "runs/1.json", 1000)
    daemon = serve(state=state)

    run = daemon.get("/runs/2")
    assert (run["state"], run["error"], run["result"]) == ("failed", "the server gave up", result)
    assert "damaged" in daemon.refusal("GET", "/runs/1/result", status=500)
    assert (state / "runs/1.json").stat().st_size == 1000


def test_state_version_2_opens_whole(serve, tmp_path):
    """It holds state-1's runs 1 to 3, a saved pipeline, and run 4, which a kill cut off."""
    state = shutil.copytree(STATE_2, tmp_path / "state")
    logged = [json.loads(line) for (row,) in sql(state, "SELECT lines FROM intervals ORDER BY id")
              for line in zlib.decompress(row).splitlines()]
    daemon = serve(state=state)
    check_state_1(daemon)
    assert (daemon.get("/runs/4/result")["streams"][0]["one_way"]["intervals"]
            == [line["interval"] for line in logged[1:]] != [])
    assert daemon.result(pipeline="quick")["streams"][0]["one_way"]["sent"] == 5

    assert daemon.process.stop() == 0
    sql(state, "PRAGMA user_version = 3")
    assert "later ippmeter" in ippmeter("serve --state-dir", state, status=2).stderr


def test_a_damaged_row_is_an_error_and_spares_the_others(serve):
    daemon = serve()
    results = [daemon.result(**TINY) for _ in range(3)]
    daemon.kill()
    sql(daemon.state, "UPDATE results SET result = substr(result, 1, 500) WHERE id = 1")
    sql(daemon.state, "UPDATE runs SET record = substr(record, 2) WHERE id = 2")
    daemon.launch()

    for path in ("", "/result", "/report"):
        assert "damaged" in daemon.refusal("GET", f"/runs/1{path}", status=500)
    assert [daemon.get(f"/runs/{id}")["result"] for id in (2, 3)] == results[1:]
    assert "record of run 2 was damaged" in daemon.process.stderr
    daemon.call("DELETE", "/runs/1")


@pytest.mark.parametrize("damage", ["tail", "page", "header"])
def test_a_damaged_file_is_rebuilt_from_what_can_be_read(serve, damage):
    daemon = serve()
    first = daemon.result(**TINY)
    daemon.result(duration="200ms", interval="1ms", rate="5000pps", tmax="10ms", streams=[{}] * 3)
    daemon.kill()
    path = daemon.state / "state.db"
    sql(daemon.state, "VACUUM")  # puts the pages of the large result last
    size = path.stat().st_size
    with path.open("r+b") as file:
        if damage == "tail":
            file.truncate(size - 8192)
        else:
            file.seek(size - 12288 if damage == "page" else 0)
            file.write(b"\xff" * 4096)
    damaged = path.read_bytes()
    daemon.launch()

    assert "was damaged" in daemon.process.stderr
    assert [kept.read_bytes() for kept in daemon.state.glob("state.db.damaged-*")] == [damaged]
    if damage != "header":
        assert daemon.get("/runs/1/result") == first
        assert daemon.start(**TINY) == "3"
    assert daemon.result(**TINY)
    assert sql(daemon.state, "PRAGMA integrity_check") == [("ok",)]


def test_a_database_that_is_deleted_under_the_daemon_is_written_again(serve):
    daemon = serve()
    first = daemon.result(**TINY)
    (daemon.state / "state.db").unlink()
    daemon.process.wait_for("was lost")
    daemon.kill()
    assert daemon.launch().get("/runs/1/result") == first


def test_rounds_are_thinned_and_never_push_out_another_run(serve):
    daemon = serve("--port sim:delay=1ms,jitter=200us,loss=10% --keep-megabytes 1")
    kept = daemon.result(**TINY)
    record = daemon.get("/runs")[0] | {"disk_bytes": (1 << 20) - 36000}  # as if it were large
    sql(daemon.state, "UPDATE runs SET record = ?", zlib.compress(json.dumps(record).encode()))
    daemon.kill()
    run = daemon.launch().start(every="1s", times=3, duration="500ms", interval="5ms", tmax="20ms",
                                rate="2000pps")
    first = daemon.await_events(run, "round")[0]["id"]
    whole = daemon.get(f"/runs/{first}/result")["streams"][0]
    daemon.await_events(run, "end")
    wait_until(lambda: sum(run["disk_bytes"] for run in daemon.get("/runs")) <= 1 << 20, "room")
    assert [daemon.get("/runs")[i]["thinned"] for i in (0, 2, 4)] == [False, True, False]

    assert daemon.get("/runs/1/result") == kept
    thin = daemon.get(f"/runs/{first}/result")["streams"][0]
    fine, coarse = whole["one_way"].pop("intervals"), thin["one_way"].pop("intervals")
    each = thin["interval_ns"] // thin["rolled_up_from_ns"]
    assert thin["one_way"] == whole["one_way"] and len(coarse) <= 15 < len(fine)
    for i, interval in enumerate(coarse):
        parts = fine[i * each:(i + 1) * each]
        timed = [part for part in parts if part["timed"]]
        assert interval["start"] == parts[0]["start"]
        for key in ("sent", "lost", "received"):
            assert interval[key] == sum(part[key] for part in parts)
        if not timed:
            continue
        assert interval["worst_loss_percent"] == max(part["loss_percent"] or 0 for part in parts)
        delays = interval["delay_ns"]
        assert delays["min"] == min(part["delay_ns"]["min"] for part in timed)
        assert delays["max"] == max(part["delay_ns"]["max"] for part in timed)
        assert delays["mean"] == pytest.approx(sum(
            part["delay_ns"]["mean"] * part["timed"] for part in timed) / interval["timed"],
            abs=.01)
        assert delays["p99"] is None
    assert "<svg" in daemon.get(f"/runs/{first}/report")


def test_rounds_have_a_count_of_their_own(serve):
    daemon = serve("--keep-runs 2")
    daemon.result(**TINY)
    daemon.wait(daemon.start(every="1s", times=3, **TINY, **BRIEF))
    wait_until(lambda: [run["id"] for run in daemon.get("/runs")] == list("1245"), "run 3 to go")


def test_saved_pipelines(serve):
    daemon = serve()
    daemon.call("PUT", "/pipelines/quick", {**TINY, "dscp": 46}, 204)
    assert "rate" in daemon.refusal("PUT", "/pipelines/bad", {"rate": "fast"})
    assert "singletons" in daemon.refusal("PUT", "/pipelines/bad", {"singletons": "x"})
    assert "name" in daemon.refusal("PUT", "/pipelines/.hidden", TINY)
    daemon.kill()
    daemon.launch()

    assert [(entry["name"], entry["pipeline"]) for entry in daemon.get("/pipelines")
            if entry["saved"]] == [("quick", {**TINY, "dscp": 46})]
    stream = daemon.result(pipeline="quick", count=7)["streams"][0]
    assert (stream["one_way"]["sent"], stream["type_p"]["dscp"]) == (7, 46)
    daemon.call("DELETE", "/pipelines/quick", status=204)
    daemon.refusal("DELETE", "/pipelines/demo", status=404)
    for name in ("quick", "../demo", 5):
        assert "pipeline" in daemon.refusal("POST", "/runs", {"pipeline": name})


def test_a_calibration_that_is_copied_in_can_be_used_at_once(serve):
    daemon = serve("--port sim:stamp_bias=400ns")
    shutil.copy(STATE_1 / "calibrations/bench.json", daemon.state / "calibrations")
    assert daemon.result(calibration="bench", **TINY)["settings"]["calibration"] == "bench"
    refused = daemon.wait(daemon.start(calibration="bench", peer="loopback", **TINY))
    assert "calibration 'bench' cannot apply" in refused["error"]
    wait_until(lambda: old_files(daemon.state) == [], "the file to be taken in")
    assert [entry["name"] for entry in daemon.get("/calibrations")] == ["bench"]
