"""/metrics, the shipped Prometheus files and dashboard, and DPDK's telemetry."""
import json
import re
import socket
import urllib.parse
import urllib.request

import pytest

from harness import HERE, ROOT, execute, need, wait_until
from serving import TOKEN

yaml = pytest.importorskip("yaml")

SHIPPED = ROOT / "tools/monitoring"
RUN = {"name": "voice", "count": 1000, "rate": "10000pps", "tmax": "50ms", "interval": "20ms"}


def test_metrics_and_telemetry_have_the_results_counts(serve):
    need("promtool")
    daemon = serve("--port sim:delay=1500us,jitter=1ms,loss=3%,duplicate=2%,reorder=2%")
    results = [daemon.result(**RUN, inverse_percentiles="2ms")["streams"][0]["one_way"]
               for _ in range(2)]
    metrics, labels = daemon.metrics(), '{stream="voice",direction="one_way"'
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as telemetry:
        def ask(command):
            telemetry.send(command.encode())
            return json.loads(telemetry.recv(65536))[command.split(",")[0]]

        telemetry.connect(daemon.get("/status")["telemetry_socket"])
        telemetry.recv(1024)
        assert ask("/ippmeter/streams") == ["voice"]
        assert ask("/ippmeter/tester") == daemon.get("/status")["tester"]
        counters = ask("/ippmeter/stream,voice")["one_way"]

    for key in ("sent", "received", "lost", "duplicates", "reordered"):
        total = sum(result[key] for result in results)
        assert metrics[f"ippmeter_stream_{key}_packets_total{labels}}}"] == counters[
            key] == total > 0
    under = sum(round(r["inverse_percentiles"][0]["percent"] * r["timed"] / 100) for r in results)
    assert [metrics[f'ippmeter_stream_delay_seconds_bucket{labels},le="{bound}"}}']
            for bound in ("0.001", "0.002", "+Inf")] == [0, under, counters["received"]]
    assert metrics[f"ippmeter_stream_delay_seconds_sum{labels}}}"] == pytest.approx(
        sum(result["delay_ns"]["mean"] * result["timed"] for result in results) / 1e9)
    assert execute(["promtool", "check", "metrics"], input=daemon.get("/metrics")).stderr == ""


def test_the_testers_own_drops_are_counted_over_runs(serve):
    daemon = serve("--port sim:rx_limit=5000pps")
    dropped = sum(daemon.result(**RUN)["tester"]["rx_dropped"] for _ in range(2))
    assert daemon.metrics()['ippmeter_tester_events_total{reason="rx_dropped"}'] == dropped > 0


def test_each_alert_fires_on_its_fault_and_not_otherwise(tmp_path):
    need("promtool")
    sent, lost = "ippmeter_stream_sent_packets_total", "ippmeter_stream_lost_packets_total"
    bucket = 'ippmeter_stream_delay_seconds_bucket{le="0.05"}'
    healthy = {sent: "0+6000x20", lost: "0+1x20", bucket: "0+5990x20",
               "ippmeter_stream_delay_seconds_count": "0+6000x20"}
    faults = {"IppmeterLoss": (lost, "0+12x20"), "IppmeterDelay": (bucket, "0+5900x20")}
    for alert, series, good, bad in (
            ("SlaFailed", 'ippmeter_verdicts_total{outcome="fail"}', "3x20", "0+1x20"),
            ("Down", 'up{job="ippmeter"}', "1x20", "0x20"),
            ("LinkDown", "ippmeter_port_up", "1x20", "0x20"),
            ("TesterDrops", 'ippmeter_tester_events_total{reason="rx_dropped"}', "3x20", "0+1x20"),
            ("ClockUnsynchronized", "ippmeter_clock_synchronized", "1x20", "0x20"),
            ("RunFailed", 'ippmeter_runs_total{state="failed"}', "3x20", "0+1x20"),
            ("StorageFull", "ippmeter_storage_unsaved_runs", "0x20", "1x20")):
        healthy[series] = good
        faults["Ippmeter" + alert] = (series, bad)
    assert set(faults) == set(re.findall(r"alert: (\w+)", (SHIPPED / "alerts.yml").read_text()))

    def case(inputs, firing):
        return {
            "interval":
            "1m",
            "input_series": [{
                "series": s,
                "values": v
            } for s, v in inputs.items()],
            "promql_expr_test": [{
                "expr":
                'count by (alertname) (ALERTS{alertstate="firing"})',
                "eval_time":
                "20m",
                "exp_samples": [{
                    "labels": f'{{alertname="{a}"}}',
                    "value": 1
                } for a in firing]
            }]
        }

    cases = [case(healthy, [])] + [case(healthy | dict([f]), [a]) for a, f in faults.items()]
    (tmp_path / "test.yml").write_text(
        yaml.safe_dump({"rule_files": [str(SHIPPED / "alerts.yml")], "tests": cases}))
    execute(["promtool", "check", "rules", SHIPPED / "alerts.yml"])
    execute(["promtool", "test", "rules", tmp_path / "test.yml"])


def test_prometheus_scrapes_two_daemons_and_every_panel_has_data(lab, serve, certificate, tmp_path):
    need("prometheus", "promtool")
    daemons = [serve(f"--port sim:delay={delay},stamp_noise=9ns --tls-cert", certificate[0],
                     "--tls-key", certificate[1], tcp=True) for delay in ("1ms", "3ms")]
    targets = [f"127.0.0.1:{daemon.port}" for daemon in daemons]
    config = yaml.safe_load((SHIPPED / "prometheus.yml").read_text())
    config["scrape_configs"][0].update(static_configs=[{"targets": targets}], scrape_interval="1s")
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
    (tmp_path / "alerts.yml").symlink_to(SHIPPED / "alerts.yml")
    (tmp_path / "ippmeter.token").write_text(TOKEN)
    execute(["promtool", "check", "config", tmp_path / "prometheus.yml"])
    server = lab.start(HERE, "prometheus --web.listen-address=127.0.0.1:0 --config.file",
                       tmp_path / "prometheus.yml", "--storage.tsdb.path", tmp_path / "data",
                       ready="Server is ready")
    address = re.search(r'"Listening on" address=(\S+)', server.stderr)[1]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def query(expression):
        with opener.open(
                f"http://{address}/api/v1/query?query={urllib.parse.quote(expression)}") as reply:
            found = json.load(reply)["data"]["result"]
        return {sample["metric"]["instance"]: float(sample["value"][1]) for sample in found}

    for daemon, delay in zip(daemons, ("1ms", "3ms")):
        daemon.result(procedure="calibrate", count=2000, rate="20000pps", reference_delay=delay,
                      save_as="c")
        daemon.start(name="live", endless=True, calibration="c", tmax="50ms", interval="200ms")
    panels = json.loads((SHIPPED / "dashboard.json").read_text())["panels"]
    expressions = [re.sub(r"\$\w+", ".*", target["expr"].replace("$__rate_interval", "1m")
                          .replace("$stream", "live")) for p in panels for target in p["targets"]]
    for expression in expressions:
        wait_until(lambda: len(query(expression)) == 2, expression)
    assert query("up") == dict.fromkeys(targets, 1)
    assert query('ippmeter_stream_sent_packets_total{stream="stream1"}') == dict.fromkeys(
        targets, 2000)
    assert query(expressions[0]) == pytest.approx(dict(zip(targets, (0.001, 0.003))), abs=1e-6)
