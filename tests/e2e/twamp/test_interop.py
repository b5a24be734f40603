"""Other people's TWAMP programs in both roles. Each test skips unless its program is on PATH."""
import re
import signal

import pytest

from harness import need, wait_until
from network import FAR
from twamp_peer import KEY_ID, MODES, key_file, secured_by, start_reflector

RUN = "run --port a0 --count 20 --rate 200pps --tmax 20s"
PATHS = [(mode, 4) for mode in MODES] + [("encrypted", 6)]


def start_listening(lab, host, *command):
    process = lab.start(host, *command)
    wait_until(lambda: host.run("ss -Hltun sport = :862").stdout or process.child.poll(),
               "port 862")
    assert process.child.poll() is None, process.stderr
    return process


def assert_measured(stream):
    for way in ("one_way", "reverse", "round_trip"):
        assert -1e6 < stream[way]["delay_ns"]["median"] < 1e9
    assert (stream["round_trip"]["received"], stream["round_trip"]["duplicates"]) == (20, 0)


@pytest.mark.parametrize("mode, version", PATHS)
def test_twping_measures_against_our_server(lab, tmp_path, mode, version):
    need("twping")
    a, b = lab.pair()
    keys = key_file(tmp_path)
    start_reflector(lab, b, "--twamp-control --key-file", keys)
    credentials = [] if mode == "open" else ["-u", KEY_ID, "-k", str(keys)]

    said = a.run(f"twping -{version} -c 20 -i 0.01 -L 2 -D 46 -A {mode[0].upper()}", credentials,
                 FAR[4] if version == 4 else f"[{FAR[6]}]:862").stdout

    assert "20 sent, 0 lost (0.000%), 0 send duplicates, 0 reflect duplicates" in said
    assert -1 < float(re.search(r"round-trip time min/median/max = ([^/]+)/", said)[1]) < 1000


@pytest.mark.parametrize("mode, version", PATHS)
def test_our_client_measures_against_twampd(lab, tmp_path, mode, version):
    need("twampd")
    a, b = lab.pair()
    keys = key_file(tmp_path, name="twamp-server.pfs")
    (tmp_path / "twamp-server.conf").write_text("testports 18760-18779\n")
    server = start_listening(lab, b, "twampd -Z -f -c", tmp_path, "-d", tmp_path, "-R", tmp_path,
                             "-S", f"{FAR[4]}:862" if version == 4 else f"[{FAR[6]}]:862")

    stream = a.result(RUN, f"--dst {FAR[version]} --twamp-control --dscp 46",
                      secured_by(mode, keys))["streams"][0]

    server.stop(signal.SIGTERM)
    assert_measured(stream)
    assert stream["path"]["received_dscp"] == [46] and stream["session"]["not_authentic"] == 0


@pytest.mark.parametrize("role, port", [("sender", 862), ("controller", 20001)])
def test_twampy_measures_against_our_reflector(lab, role, port):
    need("twampy")
    a, b = lab.pair()
    start_reflector(lab, b, "--twamp-control")
    said = a.run(f"twampy {role} {FAR[4]}:{port} 198.18.0.1:20000 -c 10 -i 20").stdout
    assert re.findall(r"(\w+):.* ([\d.]+)%", said) == [
        ("Outbound", "0.0"), ("Inbound", "0.0"), ("Roundtrip", "0.0")]


@pytest.mark.parametrize("protocol", ["twamp", "stamp"])
def test_our_sender_measures_against_twampy(lab, protocol):
    need("twampy")
    a, b = lab.pair()
    start_listening(lab, b, f"twampy responder {FAR[4]}:862")
    assert_measured(a.result(RUN, f"--dst {FAR[4]} --protocol {protocol}")["streams"][0])
