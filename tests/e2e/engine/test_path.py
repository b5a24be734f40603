"""One-way measurement between two ports, through a box that tampers with the frames."""
import pytest

from network import start_peer


def through(lab, case, flags=""):
    tester, box = lab.host(), lab.host()
    for host in (tester, box):
        host.run("sysctl -qw net.ipv6.conf.default.disable_ipv6=1")
    lab.cable(tester, "a0", box, "m0")
    lab.cable(tester, "a1", box, "m1")
    start_peer(lab, box, "middlebox.py", case)
    lossy = case in ("damage", "split", "edges", "hidden_drop", "across_wrap")
    document = tester.result(
        "run --port a0 --rx-port a1 --count 50 --schedule periodic --rate 200pps",
        f"--tmax {2 if lossy else 60}s", flags)
    return document, document["streams"][0]


def counts(stream):
    return tuple(stream["one_way"][key]
                 for key in ("sent", "lost", "duplicates", "reordered", "corrupt"))


@pytest.mark.parametrize("flags", ["", "--dst 2001:2::9"])
def test_rewritten_headers_still_match(lab, flags):
    document, stream = through(lab, "rewrite", f"--dscp EF {flags}")
    assert counts(stream) == (50, 0, 0, 0, 0)
    assert (stream["path"]["received_dscp"], stream["path"]["received_ecn"]) == ([10], [3])
    assert stream["path"]["hops"] == 55
    assert any("DSCP 46" in warning and "DSCP 10" in warning for warning in document["warnings"])


@pytest.mark.parametrize("case, flags", [("retag", ""),
                                         ("retag", "--vlan 9 --mpls 99 --dst 2001:2::9"),
                                         ("pad", "--payload-size 14,15,100")])
def test_tags_and_padding_change_no_count(lab, case, flags):
    assert counts(through(lab, case, flags)[1]) == (50, 0, 0, 0, 0)


def test_foreign_frames_move_no_stream_counter(lab):
    document, stream = through(lab, "foreign")
    assert counts(stream) == (50, 0, 0, 0, 0)
    assert stream["tester"]["foreign"] == 50, "right addresses, but numbers that were never sent"
    assert document["tester"]["foreign"] + document["tester"]["fragments"] == 4 * 50
    assert document["tester"]["control_frames"] == 50


@pytest.mark.parametrize("case, flags, expected", [
    ("damage", "", (50, 3, 0, 0, 3)),
    ("split", "", (50, 2, 0, 0, 0)),
    ("edges", "", (50, 2, 0, 0, 0)),
    ("hidden_drop", "", (50, 2, 1, 0, 0)),
    ("across_wrap", f"--first-seq {2**32 - 25}", (50, 1, 0, 1, 0))])
def test_each_fate_is_counted_as_itself(lab, case, flags, expected):
    assert counts(through(lab, case, flags)[1]) == expected
