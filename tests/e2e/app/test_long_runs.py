"""A run with more intervals than a result can hold, and where all of them are to be had."""
import csv
import datetime
import io

import pytest

DAY = {"peer": "reflector", "duration": "24h", "min_availability": "99.9%"}


def rows_of(daemon, run, query=""):
    return list(csv.DictReader(io.StringIO(daemon.get(f"/runs/{run}/intervals{query}"))))


def test_a_long_run_is_rolled_up_and_the_api_has_every_interval(serve):
    daemon = serve("--port sim:delay=1ms,jitter=100us,loss=10%")
    run = daemon.start(name="=a,b", duration="25min", interval="10ms", tmax="20ms", rate="1000pps",
                       min_availability="99%")
    # By then the meter has given up its first intervals.
    daemon.await_status(lambda status: status["progress"] and (
        status["progress"]["elapsed_ns"] or 0) > 14.5e9, "14.5 s")
    assert len(rows_of(daemon, run)) > 100
    ended = daemon.stop(run)
    stream, rows = ended["result"]["streams"][0], rows_of(daemon, run)
    figures = stream["one_way"]

    assert ended["has_log"] and stream["rolled_up_from_ns"] == 10_000_000
    assert {(row["stream"], row["interval_ns"]) for row in rows} == {("'=a,b", "10000000")}
    each = stream["interval_ns"] // stream["rolled_up_from_ns"]
    assert len(figures["intervals"]) == -(-len(rows) // each)
    for i, interval in enumerate(figures["intervals"]):
        parts = rows[i * each:(i + 1) * each]
        assert interval["start"] == parts[0]["start"]
        assert interval["lost"] == sum(int(row["lost"]) for row in parts)
        assert (interval["delay_ns"]["max"] or 0) == max(
            int(row["delay_max_ns"] or 0) for row in parts)
        assert (interval["worst_loss_percent"] or 0) == pytest.approx(
            max(float(row["loss_percent"] or 0) for row in parts))
    assert figures["availability"]["seconds"] == -(-len(rows) // 100)
    query = f"?since={rows[100]['start']}&until={rows[350]['start']}"
    assert rows_of(daemon, run, query) == rows[100:350]
    assert "since" in daemon.refusal("GET", f"/runs/{run}/intervals?since=noon")
    daemon.call("DELETE", f"/runs/{run}")
    assert daemon.rows("intervals") == 0


def test_a_short_runs_intervals_come_from_its_result(serve):
    daemon = serve()
    intervals = daemon.result(duration="300ms", interval="100ms", tmax="50ms", rate="500pps",
                              schedule="periodic")["streams"][0]["one_way"]["intervals"]
    assert [(row["start"], int(row["sent"])) for row in rows_of(daemon, 1)] == [
        (interval["start"], interval["sent"]) for interval in intervals]
    assert rows_of(daemon, 1, f"?since={datetime.date.today().year + 2}-01-01T00:00:00Z") == []


def test_a_day_with_availability_needs_room_on_the_disk(small_disk, serve):
    daemon = serve(state=small_disk.path / "state", wrapper=small_disk.wrapper)
    assert "MB free" in daemon.refusal("POST", "/runs", DAY)
    serve().start(**DAY)
