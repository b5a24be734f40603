"""The names that users' programs rely on, gathered from the program's real outputs.

Each of PARTS yields pairs of a place and a name, such as ("run streams[].path", "hops")."""
import json
import re
import signal

from analyzing import FIXTURES
from fake_host import ICE, FakeHost
from harness import HERE, PROGRAM, ippmeter, result, wait_until
from judging import PATIENT
from tcp_captures import Conversation, pcap
from twamp_peer import key_file, secured_by, start_reflector

SIM = "--port sim:seed=1"
LINK = SIM + ",delay=1ms,jitter=1ms,loss=5%,duplicate=5%,reorder=5%"
LOAD = "--seed 1 --count 500 --rate 5000pps --tmax 400ms"
LIMITS = "--max-delay 1s --max-pdv 1s --max-loss 1% --min-availability 1%"
EXTRAS = "--inverse-percentiles 2ms --loss-constraint 5"
TRIALS = f"--seed 1 --tmax 50ms {PATIENT}"


def keys(place, value, path=""):
    if isinstance(value, list):
        for item in value:
            yield from keys(place, item, path + "[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{place} {path}".strip(), key
            yield from keys(place, item, f"{path}.{key}".lstrip("."))


def results(**commands):
    for place, command in commands.items():
        yield from keys(place, result(command, status=None, timeout=600))


def command_line(**_):
    for command in re.findall(r"(?m)^  ([a-z0-9]+)  ", ippmeter("--help").stdout):
        yield "commands", command
        text = ippmeter(command, "--help").stdout
        for short, flag, choices in re.findall(r"(?m)^  (?:(-\w), )?(--[\w-]+)(?: (\S+\|\S+))?",
                                               text):
            yield from ((f"{command} flags", name) for name in (short, flag) if name)
            yield from ((f"{flag} of {command}", name) for name in re.findall(r"[\w-]+", choices))
        for names in re.findall(r"(?m)^Shipped pipelines: (.*)", text):
            yield from (("pipelines", name) for name in re.findall(r"[\w-]+", names))
    verbs = ippmeter("ctl --help").stdout.partition("Verbs:")[2].partition("\n\n")[0]
    for line in verbs.splitlines():
        left_column = line[:27]
        yield from (("ctl verbs", verb) for verb in re.findall(r"(?:^  |, )([a-z-]+)", left_column))
    for key in json.loads(ippmeter("generate schema").stdout)["properties"]:
        yield "pipeline keys", key
    for entry in result("metrics"):
        yield f"metric {entry['id']}", entry["name"]


def exit_statuses(lab, folder, **_):
    stored = FIXTURES / "singletons-1.bin"
    for place, command in {
        "measured": (f"run {SIM} {LOAD}",),
        "passed": ("analyze", stored, "--max-delay 1s"),
        "failed": ("analyze", stored, "--max-delay 1ns"),
        "inconclusive": (f"run {SIM},rx_overflow=5% {LOAD} --max-loss 0%",),
        "unknown command": ("measure-everything",),
        "unknown flag": ("run --no-such-flag",),
        "bad value": ("run --ttl 256",),
        "missing file": ("analyze", folder / "absent"),
        "no daemon": ("ctl status --socket", folder / "absent"),
        "report": ("report", FIXTURES / "result-1.json"),
        "version": ("--version",),
    }.items():
        yield place, str(ippmeter(*command, status=None).returncode)
    yield "doctor finds a fault", str(
        ippmeter("doctor --port", ICE, env=FakeHost(folder).env, status=None).returncode)
    record = folder / "interrupted.csv"
    run = lab.start(HERE, [PROGRAM], "run --duration 10min --tmax 10ms --singletons", record)
    wait_until(lambda: record.exists() and record.stat().st_size > 100, "the first singletons")
    yield "interrupted", str(run.stop(signal.SIGINT))


def runs(folder, **_):
    far = f"run {SIM} --peer reflector"
    yield from results(
        run=f"run {LINK} {LOAD} {LIMITS} {EXTRAS} --singletons {folder}/run.bin",
        analyze=f"analyze {folder}/run.bin",
        reflector=f"run {LINK} --peer reflector --stateful {LOAD} {LIMITS}",
        software=f"run {SIM},nic=none {LOAD} --spread 2",
        icmp=f"{far} --metric 18 --count 5 --rate 100pps --seed 1",
        dns=f"{far} --metric 4 --qname a.test --count 5 --rate 100pps --seed 1")


def procedures(folder, **_):
    yield from results(
        calibrate=f"calibrate {SIM},stamp_noise=1us {LOAD} -o {folder}/calibration.json",
        calibrated=f"run {SIM} {LOAD} --max-delay 1s --calibration {folder}/calibration.json",
        y1564=f"y1564 {SIM},police=3Mbps --cir 2Mbps --eir 1Mbps --cir-steps 100% {TRIALS} "
              "--step-duration 200ms --duration 200ms --max-delay 1s",
        rfc2544=f"rfc2544 {SIM},speed=10Mbps,police=85%,police_burst=2ms --frame-size 500 {TRIALS} "
                "--trial-duration 100ms --resolution 10% --repetitions 1 --max-burst 50ms "
                "--burst-step 32 --min-throughput 1Mbps")


def sweep(**_):
    yield from results(sweep=f"calibrate --sweep {SIM},speed=100Mbps --schedule periodic "
                             "--rate 5000pps --duration 50ms --tmax 20ms")


def host(folder, **_):
    fake = FakeHost(folder)
    (folder / "tcp.pcap").write_bytes(pcap(Conversation().upload().packets))
    yield from keys("ports", result("ports", env=fake.env))
    yield from keys("doctor", result("doctor --port", ICE, env=fake.env, status=None))
    yield from results(observe=f"observe {folder}/tcp.pcap", metrics="metrics")


def twamp(lab, folder, **_):
    a, b = lab.pair()
    secrets = key_file(folder)
    reflector = start_reflector(lab, b, "--twamp-control --key-file", secrets)
    run = "run --port a0 --dst 198.18.0.2 --count 10 --rate 500pps --tmax 20s"
    yield from keys("control", a.result(run, "--twamp-control", secured_by("encrypted", secrets)))
    yield from keys("tlvs", a.result(run, "--protocol stamp --frame-size 400 --tlvs",
                                     "location,timestamp-information,class-of-service,"
                                     "direct-measurement,follow-up"))
    assert reflector.stop() == 0
    yield from keys("reflect", json.loads(reflector.stdout))


def prometheus(text):
    for name, kind in re.findall(r"(?m)^# TYPE (\w+) (\w+)", text):
        yield f"prometheus {kind}", name
    for name, labels in re.findall(r"(?m)^(\w+)\{(.*)\} ", text):
        for label, value in re.findall(r'(\w+)="([^"]*)"', labels):
            chosen_by_program = label in ("direction", "le", "outcome", "reason", "state")
            yield f"prometheus {name}", f"{label}={value}" if chosen_by_program else label


def api(lab, serve, **_):
    near, _ = lab.pair()
    daemon = serve(LINK, "--reflect-port a0 --reflect-twamp-control", host=near)
    for path, operations in daemon.openapi["paths"].items():
        for method in set(operations) - {"parameters"}:
            yield from ((f"{method.upper()} {path}", status)
                        for status in operations[method]["responses"])

    brief = {"count": 800, "rate": "8000pps", "tmax": "100ms", "seed": 1}
    calibration = daemon.wait(daemon.start(procedure="calibrate", **brief))["id"]
    daemon.call("PUT", "/calibrations/bench", {"run": calibration})
    rounds = daemon.start(every="1s", times=1, max_loss="50%", **brief)
    for kind, data, _ in daemon.events(rounds):
        # The part "runs" holds the keys within a result.
        yield from keys(f"event {kind}", {**data, "result": None} if "result" in data else data)
    started = daemon.call("POST", "/runs", {"duration": "10min", "rate": "1000pps", "tmax": "50ms",
                                            "interval": "100ms", "max_loss": "50%",
                                            "calibration": "bench"})
    run = f"/runs/{started['id']}"
    daemon.await_events(started["id"], "interval")
    yield from keys("started", {**started, "progress": None})
    yield from keys("running", daemon.get(run))
    yield from keys("changed", {**daemon.call("PATCH", run, {"rate": "2000pps"}), "progress": None})
    yield from keys("status", daemon.get("/status"))
    yield from prometheus(daemon.get("/metrics"))
    yield from keys("stopped", daemon.stop(started["id"]))
    for path in ("/runs", "/calibrations", "/ports", "/registry", "/pipelines"):
        yield from keys(path, daemon.get(path))
    for path in (f"{run}/result", "/calibrations/bench"):
        yield from ((re.sub(r"\d+", "ID", path), key) for key in daemon.get(path))
    for suffix in ("html", "xml", "csv"):
        assert daemon.get(f"{run}/report?format={suffix}")
        yield "report formats", suffix
    for path in (run, "/calibrations/bench"):
        daemon.call("DELETE", path, status=204)
    yield from keys("refusal", daemon.get(run, status=404))


PARTS = [command_line, exit_statuses, runs, procedures, sweep, host, twamp, api]
