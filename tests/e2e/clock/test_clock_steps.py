"""The daemon and the reflector outlive a step of the system clock, as when NTP starts late."""
import datetime
import os
import time

import pytest

from harness import HERE, PROGRAM, ROOT, need, wait_until
from socket_requests import NTP_AT_1970, decoded, exchange, request

HOUR = 3600


@pytest.fixture
def clock(tmp_path):
    """What to put before a command, and the call that steps its clock. The host's is left alone."""
    need("cc")
    HERE.run("cc -shared -fPIC -o", tmp_path / "clock.so",
             ROOT / "tests/e2e/support/stepped_clock.c")
    options = os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0"
    return (["env", f"LD_PRELOAD={tmp_path}/clock.so", f"STEPPED={tmp_path}/stepped",
             f"ASAN_OPTIONS={options}"], (tmp_path / "stepped").touch)


def assert_follows_the_clock(result):
    t0 = datetime.datetime.fromisoformat(result["t0"][:26] + "+00:00").timestamp()
    assert t0 == pytest.approx(time.time() - HOUR, abs=HOUR / 4)
    assert result["clock"]["system"]["step_ns"] == 0


def test_the_next_run_follows_the_clock(serve, clock):
    prefix, step = clock
    daemon = serve("--port net_ring0", wrapper=[prefix])
    daemon.result(count=1)
    step()
    assert_follows_the_clock(daemon.result(count=1))


def test_an_endless_run_ends_its_round_and_then_follows_the_clock(serve, clock):
    prefix, step = clock
    daemon = serve("--port net_ring0", wrapper=[prefix])
    run = daemon.start(endless=True, duration="1s", tmax="50ms")
    daemon.await_events(run, "stream")
    step()
    cut = daemon.await_events(run, "round",
                              where=lambda data: data["state"] == "stopped" or data["round"] > 9)[0]
    daemon.await_events(run, "stream", where=lambda data: data["round"] > cut["round"])
    assert_follows_the_clock(daemon.stop(run)["result"])
    assert daemon.get("/runs/2/result")["complete"]


def test_a_reflectors_stamps_follow_the_clock_and_its_error_does_not_grow(lab, clock):
    prefix, step = clock
    a, b = lab.pair()
    lab.start(b, prefix, [PROGRAM], "reflect --port b0 --timestamps software --clock-error 1ms",
              ready="ready")
    step()
    wait_until(lambda: float(decoded(exchange(a, [request(0)])[0]).ts) - NTP_AT_1970
               < time.time() - HOUR / 2, "the step")
    estimate = decoded(exchange(a, [request(1)])[0]).err_estimate
    assert estimate.multiplier * 2.0 ** (estimate.scale - 32) < 1


def test_a_reflecting_daemon_follows_the_clock_and_goes_on_reflecting(lab, serve, clock):
    prefix, step = clock
    a, b = lab.pair()
    daemon = serve("--port net_ring0 --reflect-port b0 --timestamps software", host=b,
                   wrapper=[prefix])
    step()
    assert_follows_the_clock(daemon.result(count=1))
    assert len(exchange(a, [request(0)])) == 1
