"""Every protocol and procedure through the daemon's API."""
import pytest

import network
from harness import wait_until


def change_once(daemon, **request):
    """Runs a stream, changes its rate, and returns the result."""
    def received():
        progress = daemon.get(f"/runs/{run}")["progress"]
        return progress["streams"][0]["received"] if progress and progress["streams"] else 0

    run = daemon.start(**{"dst": "198.18.0.2", "duration": "10min", "rate": "200pps", **request})
    wait_until(lambda: received() > 3 or daemon.get(f"/runs/{run}")["ended"], "replies")
    assert daemon.get(f"/runs/{run}")["error"] is None
    daemon.call("PATCH", f"/runs/{run}", {"rate": "400pps"})
    before = received()
    wait_until(lambda: received() > before + 60, "replies at the new rate")
    result = daemon.stop(run)["result"]
    assert len(result["streams"]) == 2
    for stream in result["streams"]:
        figures = stream["round_trip"]
        assert figures["sent"] == figures["received"] > 0 == figures["duplicates"], request
    return result


def test_icmp_and_dns(lab, serve):
    a, b = lab.pair()
    network.start_dnsmasq(lab, b)
    daemon = serve("--port a0", host=a)
    change_once(daemon, protocol="icmp")
    change_once(daemon, protocol="icmp", schedule="send-on-receive")
    change_once(daemon, protocol="dns", qname="host.test")
    stream = daemon.result(metric=18, dst="198.18.0.2", count=5, rate="100pps")["streams"][0]
    assert [entry["id"] for entry in stream["metrics"]] == [18, 19, 20, 21]
    assert "observe" in daemon.refusal("POST", "/runs", {"metric": 22})


@pytest.mark.parametrize("far_port", ["b0", "sim"], ids=["shared", "apart"])
def test_twamp_control_and_stamp_between_two_daemons(lab, serve, tmp_path, far_port):
    a, b = lab.pair()
    keys = tmp_path / "keys"
    keys.write_text('lab "a passphrase for the test"\n')
    keys.chmod(0o600)
    far = serve("--port", far_port, "--reflect-port b0 --reflect-twamp-control --reflect-key-file",
                keys, host=b)
    near = serve("--port a0 --key-file", keys, host=a)
    far.start(protocol="icmp" if far_port == "b0" else "twamp", dst="198.18.0.1", duration="10min")

    secured = {"dst": "198.18.0.2", "twamp_control": True, "auth_mode": "encrypted"}
    result = change_once(near, **secured, key_id="lab", frame_size=256)
    assert "key_file" not in str(result) and "passphrase" not in str(result)
    change_once(near, protocol="stamp", tlvs="timestamp-information")
    assert "key_id is missing" in near.refusal("POST", "/runs", secured)
    assert "no keys" in far.refusal("POST", "/runs", {**secured, "key_id": "lab"})
    assert far.get("/status")["reflector"]["control"]["connections"] == 1


# A stalled host must not make a trial repeat.
PATIENT = {"tmax": "50ms", "rest": "0s", "stall_tolerance": "10s"}


def test_y1564_both_ways_between_two_ports(serve):
    daemon = serve("--port sim:delay=1ms --rx-port sim:drift=1")
    run = daemon.start(procedure="y1564", cir="1Mbps", max_delay="5ms", max_loss="1%",
                       bidirectional=True, step_duration="100ms", duration="10min", **PATIENT)
    opened = daemon.await_events(run, "stream", 10)
    assert "only procedure measure" in daemon.refusal("PATCH", f"/runs/{run}", {"dscp": 1}, 409)
    stopped = daemon.stop(run)
    steps = stopped["result"]["steps"]
    assert len({event["step"] for event in opened}) == 5 and stopped["state"] == "stopped"
    assert [[s["one_way"]["received"] > 0 for s in step["streams"]]
            for step in steps[:4]] == [[True] * 2] * 4
    assert "Y.1564" in daemon.get(f"/runs/{run}/report")


def test_rfc2544_finds_a_policer_within_the_operators_cap(serve):
    daemon = serve("--port sim:police=5Mbps --max-rate 10Mbps")
    request = {"procedure": "rfc2544", "tests": "throughput", "frame_size": 250,
               "trial_duration": "200ms", "resolution": "10%", **PATIENT}
    assert "cap" in daemon.refusal("POST", "/runs", request)
    found = daemon.result(**request, rate="10Mbps")["frame_sizes"][0]["throughput_pps"]
    assert found == pytest.approx(5e6 / 8 / 250, rel=0.15)
    assert "RFC 2544" in daemon.get("/runs/1/report")


def test_a_spread_stream_is_one_series(serve):
    daemon = serve("--port net_ring0")
    run = daemon.start(spread=4, count=4000, rate="20000pps", interval="50ms", tmax="1s")
    figures = daemon.wait(run)["result"]["streams"][0]["one_way"]
    assert ([data["interval"]["sent"] for kind, data, _ in daemon.events(run) if kind == "interval"]
            == [interval["sent"] for interval in figures["intervals"]])
    assert figures["received"] == 4000
