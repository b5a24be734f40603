"""Who may use the daemon, what it refuses, and the operator's limits."""
import contextlib
import http.client
import json
import os
import re
import socket
import stat
import threading
import time

import pytest

import harness
from harness import execute, ippmeter, need
from serving import API, TOKEN

BEARER = {"Authorization": f"Bearer {TOKEN}"}


def test_by_default_only_the_unix_socket_is_open(lab, serve):
    host = lab.host()
    daemon = serve(host=host)
    assert host.run("ss -Hltu").stdout == ""
    assert stat.S_IMODE(daemon.socket.stat().st_mode) == 0o660


def test_tcp_needs_the_token(serve):
    daemon = serve(tcp=True)
    for wrong in ("", "Bearer", f"Bearer {TOKEN[:-1]}", f"Bearer {TOKEN}x", f"Basic {TOKEN}", TOKEN,
                  f"Bearer {TOKEN.upper()}", "Bearer " + "x" * 3000):
        assert "token" in daemon.refusal("POST", "/runs", {}, 401, tcp=True,
                                         headers={"Authorization": wrong})
    for path, operations in daemon.openapi["paths"].items():
        for method in operations:
            reply = daemon.send(method.upper(), re.sub(r"{\w+}", "1", path), tcp=True)
            assert (reply.status, reply.getheader("WWW-Authenticate")) == (401, "Bearer")
    assert daemon.get("/runs", tcp=True, headers=BEARER) == []

    page = daemon.send("GET", "/", tcp=True)
    assert page.status == 200 and "default-src 'self'" in page.getheader("Content-Security-Policy")
    assert daemon.send("GET", "/../token", tcp=True, headers=BEARER).status == 404
    assert daemon.send("PUT", API + "/runs").getheader("Allow") == "POST, GET"
    assert TOKEN not in daemon.process.stderr


def test_without_a_file_a_token_is_made_and_shown(serve):
    daemon = serve("--listen localhost:0")
    token = re.search(r"token: (\w{48})\n", daemon.process.stderr)[1]
    daemon.get("/status", tcp=True, headers={"Authorization": f"Bearer {token}"})
    daemon.get("/status", tcp=True, headers=BEARER, status=401)


def test_beyond_loopback_needs_tls_or_a_waiver(lab, serve, tmp_path):
    host = lab.host()
    for address in ("0.0.0.0:8620", "[::]:8620"):
        assert "--plain-http" in host.ippmeter("serve --listen", address, "--state-dir", tmp_path,
                                               status=2).stderr
    serve("--listen 0.0.0.0:8620 --plain-http", host=host)
    assert "0.0.0.0:8620" in host.run("ss -Hltn").stdout


def test_tls(serve, certificate):
    daemon = serve("--tls-cert", certificate[0], "--tls-key", certificate[1], tcp=True)
    remote = ("ctl status --url", daemon.url, "--token-file", daemon.token_file)
    assert daemon.url.startswith("https://")
    assert harness.result(*remote, "--ca-file", certificate[0])["queued"] == 0
    assert "--ca-file" in ippmeter(*remote, status=3).stderr
    with pytest.raises((OSError, http.client.HTTPException)):
        daemon.send("GET", "/", tcp=True)


def test_bad_command_lines(serve, tmp_path):
    (tmp_path / "short").write_text("secret")
    for flags, named in ((["--listen localhost:0 --token-file", tmp_path / "short"], "16 to 256"),
                         (["--listen localhost:0 --tls-cert", tmp_path / "short"], "give both"), ([
                             "--listen localhost:0 --tls-cert", tmp_path / "short", "--tls-key",
                             tmp_path / "short"
                         ], "PEM"), (["--listen 8620"], "not an address and a port"),
                         (["--plain-http"], "add --listen"), (["--port sim:dealy=1ms"], "delay"),
                         (["--reflect-port sim"],
                          "reflector of its own"), (["--socket", tmp_path / "short"], "--socket")):
        done = ippmeter("serve --state-dir", tmp_path, *flags, status=2,
                        env={**os.environ, "RUNTIME_DIRECTORY": str(tmp_path)})
        assert named in done.stderr
    assert (tmp_path / "short").read_text() == "secret"
    assert "another daemon" in ippmeter("serve --state-dir", serve().state, status=2).stderr


def test_oversized_and_malformed_bodies(serve):
    daemon = serve()
    padded = '{"count": 1}'.ljust(256 << 10)
    assert "limit" in daemon.refusal("POST", "/runs", padded + " ", 413)
    assert "limit" in daemon.refusal("POST", "/runs", iter([b" " * 65536] * 20), 413)
    assert "limit" in daemon.refusal("POST",
                                     "/runs",
                                     None,
                                     413,
                                     headers={"Content-Length": 1 << 40})
    for body, named in (("", "empty"), ("{", "body:1"), ("[]", "object"), ("null", "object"),
                        ("[" * 100000, "body:1"), (b'{"name": "\xff\x00"}', "body"),
                        ('{"rate": 1, "rate": 2}', "repeated"), ('{"rate": 1e999}', "body:1"),
                        ({"rat": 1}, "'rate'"), ({"rate": {}}, "rate"), ({"ttl": 256}, "ttl"),
                        ({"streams": [1]}, "stream 1"), ({"streams": [{}] * 257}, "streams"),
                        ({"name": "\u00e9" * 400}, "name"), ({"\u00e9" * 400: 1}, "unknown"),
                        ({"duration": "300d", "interval": "1ms"}, "interval")):
        assert named in daemon.refusal("POST", "/runs", body), body
    assert "limit" in daemon.refusal("GET", "/runs?limit=-1")
    with socket.socket(socket.AF_UNIX) as raw:
        raw.connect(str(daemon.socket))
        raw.sendall(b"\x00\xff not HTTP\r\n\r\n")
    assert daemon.get("/runs") == []
    assert daemon.wait(daemon.call("POST", "/runs", padded)["id"])["state"] == "finished"


def test_a_client_cannot_name_a_file_or_a_device(serve, tmp_path):
    daemon = serve()
    target, existing = tmp_path / "written.csv", daemon.folder / "state/outside.json"
    existing.write_text("{}")
    running = daemon.start(duration="10min")
    for request in ({"singletons": str(target)}, {"Singletons": str(target)}, {"eal": "-d x.so"},
                    {"key_file": str(existing)}, {"cpus": "0"}, {"workers": 2},
                    {"streams": [{"key_file": str(existing)}]}, {"calibration": str(existing)},
                    {"calibration": "../outside"}, {"port": f"net_pcap0,tx_pcap={target}"},
                    {"port": "sim:delay=1s"}, {"procedure": "calibrate", "save_as": "../outside"}):
        named = re.findall(r'"(\w+)":', json.dumps(request))[-1].lower()
        assert named in daemon.refusal("POST", "/runs", request)
        daemon.refusal("PATCH", f"/runs/{running}", request)
    daemon.refusal("POST", "/runs", {"rx_port": "net_ring0"})
    for method in ("GET", "DELETE"):
        for name in ("..%2Foutside", "../outside", "%2E%2E"):
            assert daemon.send(method, f"{API}/calibrations/{name}").status in (400, 404)
    assert not target.exists() and existing.read_text() == "{}"
    assert len(daemon.get("/runs")) == 1


def test_markup_in_names_stays_text(serve):
    daemon = serve()
    name = '<script>x("\\")</script>'
    run = daemon.start(name=name, description=name, count=5, rate="1000pps")
    assert daemon.wait(run)["result"]["streams"][0]["name"] == name
    assert "<script" not in daemon.get(f"/runs/{run}/report")
    assert daemon.metrics()['ippmeter_stream_sent_packets_total{stream="<script>x(\\"\\\\\\")'
                            '</script>",direction="one_way"}'] == 5
    daemon.refusal("POST", "/runs", {"name": "two\nlines"})
    reply = daemon.send("GET", API + "/runs/<b>")
    assert reply.getheader("Content-Type") == "application/json"
    assert reply.getheader("X-Content-Type-Options") == "nosniff"


def test_slow_clients_hold_nobody_up_and_are_cut_off(serve):
    daemon = serve(tcp=True)
    run = daemon.start(duration="10min", rate="1000pps", interval="50ms", tmax="20ms")
    with contextlib.ExitStack() as stack:
        def connect(text):
            raw = stack.enter_context(socket.create_connection(("127.0.0.1", daemon.port), 60))
            raw.sendall(text.encode())
            return raw

        def trickle():
            with contextlib.suppress(OSError):
                for _ in range(600):
                    trickler.sendall(b"x")
                    time.sleep(0.1)

        head = f"HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {TOKEN}\r\n"
        deaf = [connect(f"GET {API}/runs/{run}/events {head}\r\n") for _ in range(16)]
        assert all(raw.recv(12) == b"HTTP/1.1 200" for raw in deaf)
        slow = [connect(""), connect(f"POST {API}/runs {head}Content-Length: 9\r\n\r\n{{")]
        trickler = connect("GET / HTTP/1.1\r\nX: ")
        thread = threading.Thread(target=trickle)
        thread.start()

        assert "limit" in daemon.refusal("GET", f"/runs/{run}/events", status=429, tcp=True,
                                         headers=BEARER)
        slow += [connect("") for _ in range(13)]
        # The 33rd from this address takes the place of the oldest that has shown no token.
        assert daemon.send("GET", "/", tcp=True).status == 200
        daemon.call("PATCH", f"/runs/{run}", {"rate": "2000pps"})
        assert all(raw.recv(1) == b"" for raw in slow)
        thread.join(30)
        assert not thread.is_alive()
        for stream in daemon.stop(run)["result"]["streams"]:
            assert stream["one_way"]["sent"] == stream["one_way"]["received"]


def test_the_queue_has_a_limit(serve):
    daemon = serve()
    runs = [daemon.start(duration="10min") for _ in range(32)]
    assert "32 runs" in daemon.refusal("POST", "/runs", {}, 429)
    daemon.stop(runs[-1])
    daemon.start()


def test_the_operator_caps_the_rate_and_restricts_the_destinations(serve):
    daemon = serve("--max-rate 10Mbps --allow-dst 198.18.0.0/24 --allow-vlan 7")
    allowed = {"dst": "198.18.0.2", "duration": "10min"}
    for request, named in (({
            "rate": "11Mbps"
    }, "cap"), ({
            "rate": "max"
    }, "cap"), ({
            "rate": "1%"
    }, "cap"), ({
            "rate": "1000pps",
            "frame_size": 1500
    }, "cap"), ({
            "rate": "6Mbps",
            "streams": [{}, {}]
    }, "cap"), ({
            "dst": "198.18.1.2"
    }, "outside"), ({
            "dst": "2001:2::1"
    }, "outside"), ({
            "src": "198.19.0.1"
    }, "outside"), ({
            "gateway": "198.19.0.1"
    }, "outside"), ({
            "streams": [{}, {
                "dst": "198.19.0.1"
            }]
    }, "outside"), ({
            "dst": None
    }, "dst is missing"), ({
            "vlan": 8
    }, "VLAN 8"), ({
            "dst_mac": "02:00:00:00:00:01"
    }, "dst_mac"), ({
            "mpls": 16
    }, "mpls")):
        assert named in daemon.refusal("POST", "/runs", {**allowed, **request}), request

    # Gaps that are cut at their mean bring 1 / (1 - 1/e) times the packets.
    assert "15.8" in daemon.refusal("POST", "/runs", {**allowed, "rate": "10Mbps",
                                                      "frame_size": 125, "trunc": "100us"})

    run = daemon.start(**allowed, vlan=7, rate="5000pps")
    daemon.await_events(run, "stream")
    for change in ({"rate": "20Mbps"}, {"frame_size": 1500}):
        assert "cap" in daemon.refusal("PATCH", f"/runs/{run}", change)
    assert len(daemon.stop(run)["result"]["streams"]) == 1

    # A sweep chooses its own rates, so it is checked again before each trial.
    sweep = daemon.start(dst="198.18.0.2", procedure="calibrate", sweep=True, duration="50ms")
    assert "cap" in daemon.wait(sweep)["error"]


def unit_text():
    return (harness.ROOT / "tools/ippmeter.service.in").read_text()


def test_systemd_accepts_the_unit_and_rates_it_well(tmp_path):
    need("systemd-analyze")
    unit = tmp_path / "ippmeter.service"
    unit.write_text(unit_text().replace("@bindir@/ippmeter", harness.PROGRAM))
    assert "ippmeter" not in execute(["systemd-analyze", "verify", "--man=no", unit]).stderr
    execute(["systemd-analyze", "security", "--offline=true", "--threshold=25", unit])


def test_the_units_capabilities_are_enough(lab, serve):
    need("setpriv")
    a, b = lab.pair()
    names = re.search(r"^CapabilityBoundingSet=(.*)", unit_text(), re.MULTILINE)[1].split()
    only = ",".join(["-all"] + ["+" + name[4:].lower() for name in names])
    # Still user 0, to reach the checkout, but with none of root's rights beyond these.
    wrapper = [f"setpriv --no-new-privs --bounding-set={only} --inh-caps={only}"]
    far = serve("--port b0 --reflect-port b0", host=b, wrapper=wrapper)
    near = serve("--port a0", host=a, wrapper=wrapper)
    with open(f"/proc/{near.process.child.pid}/status") as status:
        assert bin(int(re.search(r"CapEff:\s*(\w+)", status.read())[1],
                       16)).count("1") == len(names)
    stream = near.result(dst="198.18.0.2", count=20, rate="1000pps")["streams"][0]
    assert (stream["round_trip"]["received"], stream["timestamps"]["tx"]) == (20, "kernel")
    assert "cannot" not in far.process.stderr
