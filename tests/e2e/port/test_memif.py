"""The two ends of a memif link come and go in any order."""
import socket

import pytest

from harness import HERE, PROGRAM, ippmeter, result


@pytest.fixture
def link(tmp_path):
    return lambda role: f"net_memif0,role={role},socket={tmp_path}/m,socket-abstract=no"


def test_a_client_that_was_turned_away_tries_again(lab, link, tmp_path):
    """A server does that between making its socket and starting its port."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as unready:
        unready.bind(str(tmp_path / "m"))
        unready.listen()
        unready.settimeout(120)
        lab.start(HERE, [PROGRAM], "reflect --port", link("client"))
        unready.accept()[0].close()
    (tmp_path / "m").unlink()

    done = result("run --dst 198.19.0.1 --count 5 --tmax 20s --port", link("server"))
    assert done["streams"][0]["round_trip"]["received"] == 5


def test_a_client_follows_a_daemon_that_reopens_its_port(lab, serve, link):
    daemon = serve("--port", link("server"))
    lab.start(HERE, [PROGRAM], "reflect --port", link("client"), ready="ready")
    stream = daemon.result(dst="198.19.0.1", count=5, tmax="20s")["streams"][0]
    assert stream["round_trip"]["received"] == 5


def test_a_daemon_refuses_a_socket_that_it_could_not_reopen(tmp_path):
    done = ippmeter("serve --port net_memif0,role=server --state-dir", tmp_path, status=2)
    assert "socket-abstract=no" in done.stderr
