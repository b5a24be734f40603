"""Settings that are valid, but easily give a false pass."""
import json

import pytest

from analyzing import analyze, warned
from harness import ippmeter, result
from judging import table

QUICK = "--rate 5000pps --count 200 --tmax 100ms"


def test_a_bare_limit_keeps_its_meaning_and_is_warned_of():
    document = result("run --dst 198.18.0.2 --max-delay 10 --max-pdv 0.5s", QUICK, status=None)
    assert document["streams"][0]["sla"]["max_delay_ns"] == 10**10
    assert warned(document, "--max-delay 10 has no unit, so it means 10 seconds")
    assert warned(document, "dst is given but no port") and not warned(document, "max-pdv")
    assert warned(analyze(table([5] * 20), "--max-delay 2"), "--max-delay 2 has no unit")


@pytest.mark.parametrize("flags, expected", [("", ["max_delay 7"]), ("--max-delay 9ms", [])])
def test_only_the_value_in_force_counts(tmp_path, flags, expected):
    (tmp_path / "p.json").write_text(json.dumps({
        "port": "sim", "dst": "198.18.0.2", "max_delay": 5,
        "streams": [{"max_delay": "5ms"}, {"max_delay": 7}, {"max_delay": "7"}]}))
    warnings = result("run", tmp_path / "p.json", QUICK, flags, status=None)["warnings"]
    assert [w.split(" has")[0] for w in warnings if "no unit" in w or "no port" in w] == expected


def test_a_bare_cir_is_warned_of_once():
    done = ippmeter("y1564 --cir 1000 --eir 0 --tests performance --duration 50ms --attempts 1",
                    "--tmax 50ms", status=None)
    assert done.stderr.count("has no unit") == 1
    assert "--cir 1000 has no unit, so it means 1000 packets a second" in done.stderr
