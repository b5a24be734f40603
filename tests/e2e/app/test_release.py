"""Nothing that a release offered goes missing: commands, flags, exit statuses, routes, JSON keys
and Prometheus names. tests/fixtures/interface-VERSION/ holds those of each release, as lines of
"PLACE: NAME...". They are recorded once, from that release's build, and never edited:

    IPPMETER_RECORD_INTERFACE=tests/fixtures/interface-VERSION tools/test -k test_release"""
import itertools
import os
import pathlib

import pytest

import interface
from analyzing import FIXTURES

# A stall of the host can spoil a trial, which adds keys to a result and takes others away.
TRIES = 4


def read(path):
    lines = (line.rpartition(": ") for line in path.read_text().splitlines())
    return {(place, name) for place, _, names in lines for name in names.split()}


def write(path, pairs):
    path.parent.mkdir(exist_ok=True)
    path.write_text("".join(f"{place}: {' '.join(name for _, name in group)}\n" for place, group
                            in itertools.groupby(sorted(pairs), lambda pair: pair[0])))


@pytest.mark.parametrize("part", interface.PARTS, ids=lambda part: part.__name__)
def test_what_was_released_is_still_there(part, lab, serve, tmp_path_factory):
    def gather():
        return set(part(lab=lab, serve=serve, folder=tmp_path_factory.mktemp("interface")))

    name = f"{part.__name__}.txt"
    if folder := os.environ.get("IPPMETER_RECORD_INTERFACE"):
        write(pathlib.Path(folder, name), set.intersection(*(gather() for _ in range(TRIES))))
    missing = set().union(*map(read, FIXTURES.glob(f"interface-*/{name}")))
    assert missing, f"no release has a {name}"
    for _ in range(TRIES):
        missing -= gather()
        if not missing:
            break
    assert sorted(missing) == []
