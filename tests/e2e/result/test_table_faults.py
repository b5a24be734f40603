"""The companion file of a table of singletons, which holds the tester's own faults."""
import json
import pathlib
import shutil

import pytest

from analyzing import FIXTURES, warned
from harness import ippmeter, result
from judging import doubts, judged, outcome

TABLE = FIXTURES / "faults-1.csv"  # 20 packets, of which the tester dropped 2
FAULTS = (FIXTURES / "faults-1.csv.faults.json").read_text()
LIMIT = "--tmax 100ms --max-loss 5%"


@pytest.fixture
def table(tmp_path):
    return pathlib.Path(shutil.copy(TABLE, tmp_path / "t.csv"))


def companion(table):
    return table.with_name(table.name + ".faults.json")


def test_analyze_does_not_blame_the_path_for_the_testers_drops(table):
    document = judged("analyze", TABLE, LIMIT)
    assert document["tester"]["rx_dropped"] == 2 and doubts(document) == ["tester_drops"]
    assert document["streams"][0]["ranges"]["one_way"]["loss_percent"] == [0, 10]
    assert warned(document, "faults-1.csv.faults.json")
    alone = judged("analyze", table, LIMIT)
    assert outcome(alone) == "fail" and not warned(alone, "faults.json")


@pytest.mark.parametrize("content", [
    "", FAULTS[:200], "[]", FAULTS.replace("faults/1", "faults/2"),
    '{"format": "ippmeter-faults/1"}', json.dumps(json.loads(FAULTS) | {"tester": 2}),
], ids=["empty", "cut short", "a list", "a later format", "no members", "a wrong type"])
def test_a_damaged_file_is_refused_with_its_cure(table, content):
    companion(table).write_text(content)
    done = ippmeter("analyze", table, LIMIT, status=2)
    assert "t.csv.faults.json' is damaged" in done.stderr and "remove it" in done.stderr
    assert not done.stdout and companion(table).read_text() == content


def test_a_new_run_leaves_no_faults_of_the_one_before(table):
    companion(table).write_text(FAULTS)
    result("run --rate 1000pps --count 5 --tmax 10s --singletons", table)
    # On a host that stalls, the new run has faults of its own to record.
    if companion(table).exists():
        assert json.loads(companion(table).read_text())["tester"]["rx_dropped"] == 0
    assert not (result("analyze", table)["tester"] or {}).get("rx_dropped")


def test_a_run_that_drops_packets_records_them(table):
    ran = result("run --port sim:rx_overflow=20% --rate 2000pps --count 100 --tmax 100ms --seed 3",
                 "--singletons", table)
    assert result("analyze", table)["tester"]["rx_dropped"] == ran["tester"]["rx_dropped"] > 0
