"""A test outlasts a link that is down, an interface that is made anew, and a frozen tester."""
import json
import signal
import time

from harness import HERE, PROGRAM, wait_until


def test_sending_goes_on_when_the_link_returns_and_the_time_is_lost(lab, tmp_path):
    def link(role):
        return f"net_memif0,role={role},socket={tmp_path}/m,socket-abstract=no"

    def intervals():
        partial = tmp_path / "r.json.partial"
        streams = json.loads(partial.read_text())["streams"] if partial.exists() else []
        return streams[0]["round_trip"]["intervals"] if streams else []

    far = lab.start(HERE, [PROGRAM], "reflect --port", link("server"), ready="ready")
    run = lab.start(HERE, [PROGRAM], "run --dst 198.19.0.1 --rate 100pps --schedule periodic",
                    "--duration 1h --tmax 300ms --port", link("client"), "-o", tmp_path / "r.json")
    wait_until(intervals, "an interval")
    far.stop()
    wait_until(lambda: sum(interval["received"] == 0 for interval in intervals()) > 5, "6 s")
    lab.start(HERE, [PROGRAM], "reflect --port", link("server"), ready="ready")
    wait_until(lambda: intervals()[-1]["received"] > 0, "replies")
    run.stop()

    result = json.loads((tmp_path / "r.json").read_text())
    stream = result["streams"][0]
    assert stream["schedule"]["not_sent"] == 0 and stream["round_trip"]["lost"] > 500
    assert result["tester"]["links_down"] == 1
    assert not any("lower the rate" in warning for warning in result["warnings"])


def remake(lab, a, b, far_address):
    a.run("ip link delete a0")
    lab.cable(a, "a0", b, "b0")
    a.run("ip address add 198.18.0.1/24 dev a0")
    b.run(f"ip address add {far_address}/24 dev b0")


def test_a_reflector_and_an_endless_run_follow_an_interface_that_is_made_anew(lab, serve):
    a, b = lab.pair()
    far = lab.start(b, [PROGRAM], "reflect --port b0 --json", ready="ready")
    daemon = serve("--port a0", host=a)
    run = daemon.start(dst="198.18.0.2", endless=True, duration="1s", tmax="500ms")

    def received():
        result = daemon.get(f"/runs/{run}")["result"]
        return result["streams"][0]["round_trip"]["received"] if result else 0

    wait_until(received, "a round")
    before = received()
    remake(lab, a, b, "198.18.0.2")
    far.wait_for("b0 has changed")
    daemon.process.wait_for("a0 has changed")
    rounds = daemon.get(f"/runs/{run}")["rounds"]
    wait_until(lambda: daemon.get(f"/runs/{run}")["rounds"] > rounds + 2 and received(), "replies")
    after = received()
    assert far.stop() == 0
    assert json.loads(far.stdout)["counters"]["reflected"] >= before + after


def test_a_reflecting_daemon_follows_a_new_address(lab, serve):
    a, b = lab.pair()
    daemon = serve("--reflect-port b0", host=b)
    b.run("ip address delete 198.18.0.2/24 dev b0")
    b.run("ip address add 198.18.0.3/24 dev b0")
    daemon.await_status(lambda status: "198.18.0.3" in (status["reflector"] or {}).get(
        "addresses", []), "the new address")
    result = a.result("run --port a0 --dst 198.18.0.3 --count 5")
    assert result["streams"][0]["round_trip"]["received"] == 5


def test_a_frozen_tester_keeps_to_the_cap_and_does_not_pass(serve):
    daemon = serve("--port sim:delay=1ms --max-rate 1500pps")
    run = daemon.start(rate="1000pps", schedule="periodic", duration="4s", tmax="100ms",
                       interval="500ms", max_loss="0.1%")
    daemon.await_events(run, "interval")
    daemon.process.child.send_signal(signal.SIGSTOP)
    time.sleep(2)
    daemon.process.child.send_signal(signal.SIGCONT)
    result = daemon.wait(run)["result"]

    # A lag of up to 100 ms is made up at once.
    assert max(i["sent"] for i in result["streams"][0]["one_way"]["intervals"]) <= 750 + 110
    assert result["verdict"]["outcome"] == "inconclusive"
