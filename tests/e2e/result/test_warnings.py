"""Each cause gets one warning, and what is within the error gets none."""
import json

import pytest

from analyzing import warned
from harness import ippmeter, result

QUICK = "--rate 2000pps --count 400 --tmax 200ms --seed 1"


def about_the_path(document):
    """Without those that a loaded host causes."""
    return [warning for warning in document["warnings"] if "CPU" not in warning]


@pytest.mark.parametrize("flags, words", [
    ("sim:far_offset=5s --peer reflector", ["not synchronized", "negative"]),
    ("sim:far_offset=-5s,far_unsynchronized --peer reflector", ["not synchronized", "negative"]),
    ("sim:loss=100% --peer reflector", ["stream a: nothing was received", "stream b", "stream c"]),
    ("sim:missing_stamps=10%", ["stamps were missing", "lack a timestamp"]),
    ("sim:stamp_bias=-1ms", ["400 one_way delays are negative", "likewise stream b", "stream c"]),
    ("sim:dscp=8", ["arrived with DSCP 8; likewise stream b, stream c"]),
    ("sim:delay=150ms,jitter=100ms", ["later than Tmax", "likewise stream b"]),
])
def test_one_cause_in_three_streams_gets_one_warning(tmp_path, flags, words):
    (tmp_path / "p.json").write_text(json.dumps({"streams": [{"name": name} for name in "abc"]}))
    (warning,) = about_the_path(result("run", tmp_path / "p.json", "--port", flags, QUICK))
    assert all(word in warning for word in words), warning


def test_a_cause_in_every_step_gets_one_warning():
    document = result("y1564 --port sim:missing_stamps=20% --cir 10Mbps --cir-steps 50%,100%",
                      "--step-duration 50ms --duration 50ms --tmax 100ms --attempts 1", status=None)
    assert sum("stamp" in warning for warning in about_the_path(document)) == 1


def test_delays_that_are_negative_within_their_error_blame_no_clock(tmp_path):
    noisy = "--port sim:stamp_noise=2us --rate 10000pps --tmax 200ms"
    ippmeter("calibrate", noisy, "--count 2000 --seed 1 -o", tmp_path / "c.json")
    document = result("run", noisy, "--count 500 --seed 2 --calibration", tmp_path / "c.json")
    assert document["streams"][0]["one_way"]["negative"] > 100 and not warned(document, "negative")
    assert warned(result("run", noisy, "--count 500"), "negative")
