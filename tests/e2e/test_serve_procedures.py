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
