"""`observe` reads whatever captures users have."""
import gzip
import json
import struct
import subprocess

import pytest

from harness import PROGRAM, ROOT, execute, ippmeter, need, result, wait_until
from tcp_captures import LINKS, MS, SUMMARY, US, Conversation, block, pcap, section

SHARED = ROOT.parent / "shared/captures"
UPLOAD = Conversation().upload().packets


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "capture"
        path.write_bytes(content)
        return path
    return save


def figures(document):
    return [(c["handshake_ns"], c["delay_ns"], c["loss_count"]) for c in document["connections"]]


RIGHT = (40 * MS, SUMMARY, 0)


@pytest.fixture(scope="module")
def public():
    """Each indexed connection, with its file's name and what `observe` found for it."""
    if not SHARED.is_dir():
        pytest.skip(f"{SHARED} is absent")
    pairs = []
    for file in json.loads((SHARED / "index.json").read_text())["files"]:
        document = result("observe", SHARED / file["file"])
        # The index counts this file's three custom blocks as frames.
        others = 3 if file["file"] == "pcapnggen-test202.pcapng" else 0
        assert document["tester"]["frames"] == file["frames"] - others, file["file"]
        unmatched = document["connections"]
        streams = file.get("tcp_streams") or 0
        assert 0 <= streams - len(unmatched) <= document["tester"]["lone_resets"], file["file"]
        for known in file.get("connections", []):
            found = next(c for c in unmatched
                         if (c["client"], c["server"]) == (known["client"], known["server"]))
            unmatched.remove(found)
            pairs.append((file["file"], known, found))
    return pairs


def test_clean_public_handshakes_match_to_the_nanosecond(public):
    clean = [pair for pair in public if pair[1]["handshake_rtt_ns"] is not None]
    assert len(clean) >= 20
    for name, known, found in clean:
        assert found["handshake_ns"] == known["handshake_rtt_ns"], name
        halves = [known["handshake_fwd_ns"], known["handshake_rev_ns"]]
        if min(halves) < 0:
            halves = [None, None]
        assert [found[way]["handshake_ns"] for way in ("forward", "reverse")] == halves, name
        assert ("no_timestamps" in found["not_qualified_by"]) != known["timestamps_option"], name


def test_late_segments_in_public_captures_are_those_that_tcptrace_finds(public):
    for name, known, found in public:
        for way, key in (("forward", "fwd"), ("reverse", "rev")):
            if known["tcptrace"]:
                ours = sum(found[way][count]
                           for count in ("out_of_order", "duplicates", "capture_copies"))
                theirs = sum(known["tcptrace"][count][key]
                             for count in ("outoforder_pkts", "rexmt_data_pkts"))
                assert ours == theirs, (name, way)
    losses = {name: found["loss_count"] for name, _, found in public}
    assert losses["tcptrace-hardware_dups.dmp.gz"] == 0
    assert losses["tcptrace-psc.fddi.dmp.gz"] == 32


def test_every_link_type(saved):
    """One section each, and tshark confirms that the frames are what their names say."""
    need("tshark")
    cases = [(link, version) for link in LINKS for version in (4, 6)]
    path = saved(b"".join(section(Conversation(version, 40000 + i).upload().packets, [link])
                          for i, (link, version) in enumerate(cases)))
    assert dict(zip(cases, figures(result("observe", path)))) == dict.fromkeys(cases, RIGHT)
    ports = execute(["tshark", "-r", path, "-Y", "tcp.flags==2", "-Tfields", "-e", "tcp.srcport",
                     "-d", "mpls.label==18,pwethcw"])
    assert ports.stdout.split() == [str(40000 + i) for i in range(len(cases))]
    filtered = result("observe", path, "--filter", ["ip6 and tcp port 443"])
    assert figures(filtered) == [RIGHT] * len(LINKS)


FORMATS = {
    "ns": (pcap(UPLOAD), 1),
    "us, big-endian": (pcap(UPLOAD, "cooked v2", ">", US), US),
    "short snap length": (pcap(UPLOAD, snap=66), 1),
    "gzip in two members": (gzip.compress(pcap(UPLOAD)[:99]) + gzip.compress(pcap(UPLOAD)[99:]), 1),
    "pcapng of mixed interfaces": (section(UPLOAD, ["raw", "vlan", "cooked v1"]), 1),
    "pcapng of mixed sections": (section(UPLOAD[:4], order=">", digits=6)
                                 + block(0xBAD, bytes(9), ">") + section(UPLOAD[4:], ["ppp"]), US),
}


@pytest.mark.parametrize("name", FORMATS)
def test_format_through_a_pipe(name):
    content, resolution = FORMATS[name]
    done = subprocess.run([PROGRAM, "observe", "-", "--json"], input=content, capture_output=True,
                          check=True)
    document = json.loads(done.stdout)
    assert figures(document) == [RIGHT]
    assert document["timestamps"]["resolution_ns"] == resolution
    assert document["complete"] and document["warnings"] == []
    assert document["t0"] == "2026-01-05T10:00:00.000000000Z"


@pytest.mark.parametrize("content", [pcap(UPLOAD)[:-9], section(UPLOAD)[:-9],
                                     gzip.compress(pcap(UPLOAD), 0)[:-20]],
                         ids=["pcap", "pcapng", "gzip"])
def test_cut_file_gives_the_results_so_far(saved, content):
    done = ippmeter("observe", saved(content), "--json")
    document = json.loads(done.stdout)
    assert "cut off" in done.stderr and not document["complete"]
    assert document["connections"][0]["delay_ns"]["count"] == 2


def test_damage_is_an_error_that_keeps_the_results_so_far(saved):
    document = result("observe", saved(pcap(UPLOAD) + b"\xff" * 40), status=2)
    assert figures(document) == [RIGHT] and "damaged" in document["warnings"][0]


def test_unsupported_link_type_is_named(saved):
    assert "IEEE802_11_RADIO" in ippmeter("observe", saved(pcap(UPLOAD, 127)), status=2).stderr
    mixed = result("observe", saved(section(UPLOAD, [127]) + section(UPLOAD)))
    assert figures(mixed) == [RIGHT] and "IEEE802_11_RADIO" in mixed["warnings"][0]


def test_drops_that_the_capture_records_are_reported(saved):
    statistics = block(5, struct.pack("<3I2HQ", 0, 0, 0, 5, 8, 17))
    document = result("observe", saved(section(UPLOAD) + statistics))
    assert document["tester"]["rx_dropped"] == 17 and "17" in document["warnings"][0]
    assert result("observe", saved(pcap(UPLOAD)))["tester"]["rx_dropped"] is None


def test_bad_input(saved):
    for arguments, cause in (([saved(b"hello, this is not a capture")], "not pcap"),
                             (["/nonexistent"], "No such file"),
                             ([], "--port"),
                             (["x", "--duration", "1s"], "live port"),
                             (["x", "--filter", "tcp prot 80"], "tcp prot 80")):
        assert cause in ippmeter("observe", arguments, status=2).stderr


def test_table_file_and_json_agree(saved, tmp_path):
    path = saved(pcap(UPLOAD))
    table = ippmeter("observe", path, "-o", tmp_path / "out.json").stdout
    assert table.splitlines()[-1].split() == ["198.18.0.1:40000", "198.19.0.2:443", "9", "40ms",
                                              "40ms", "42ms", "44ms", "0", "yes"]
    assert json.loads((tmp_path / "out.json").read_text()) == result("observe", path)


def test_interrupt_while_a_pipe_is_silent():
    """More than a pipe holds is written, so the program has begun to read."""
    content = pcap(UPLOAD + [(UPLOAD[-1][0], b"\x45" + bytes(60000))] * 3)
    with subprocess.Popen([PROGRAM, "observe", "-", "--json"], stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE) as child:
        child.stdin.write(content)
        child.stdin.flush()
        child.terminate()
        wait_until(lambda: child.poll() is not None, "the end")
        document = json.load(child.stdout)
    assert child.returncode == 130 and not document["complete"] and figures(document) == [RIGHT]
