"""Fixtures for tests that drive the built program."""
import contextlib

import pytest

import harness
import serving
import stalls
from small_disk import SmallDisk


@pytest.fixture
def lab():
    """Makes network namespaces and background processes, and removes them afterwards."""
    made = harness.Lab()
    yield made
    made.close()


@pytest.fixture
def serve(lab):
    """Starts daemons, and checks afterwards that each ends cleanly."""
    with contextlib.ExitStack() as stack:
        def start(*flags, **options):
            daemon = serving.Daemon(lab, *flags, **options)
            stack.callback(daemon.close)
            return daemon.launch()

        yield start


@pytest.fixture
def small_disk(lab, tmp_path):
    return SmallDisk(lab, tmp_path / "disk")


@pytest.fixture
def witness():
    """Watches for stalls of the host while the test runs."""
    with contextlib.closing(stalls.StallWitness()) as made:
        yield made


@pytest.fixture
def certificate(tmp_path):
    """The files of a self-signed certificate for 127.0.0.1, and of its key."""
    harness.need("openssl")
    files = tmp_path / "ippmeter.crt", tmp_path / "ippmeter.key"
    harness.HERE.run("openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes",
                     "-subj /CN=test -addext subjectAltName=IP:127.0.0.1 -out", files[0],
                     "-keyout", files[1])
    return files
