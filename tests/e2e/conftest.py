"""Fixtures for tests that drive the built program."""
import pytest

import harness


@pytest.fixture
def lab():
    """Makes network namespaces and background processes, and removes them afterwards."""
    made = harness.Lab()
    yield made
    made.close()
