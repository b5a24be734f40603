"""RFC 2544 and Y.1564 through a Linux router whose way out is shaped by tc tbf."""
import pytest

from harness import need
from judging import doubts, judged, outcome

# tbf counts no FCS, so its 4 Mbit/s are 500 of these frames a second. It holds 12 more.
SHAPED_PPS = 500
TOLERANCE_NS = 5_000_000
PATH = ("--port a0 --rx-port a1 --gateway 198.18.0.254 --frame-size 1004 --tmax 300ms "
        f"--stall-tolerance {TOLERANCE_NS}ns")


@pytest.fixture
def tester(lab):
    need("tc")
    host, router = lab.host(), lab.host()
    for each in (host, router):
        each.run("sysctl -qw net.ipv6.conf.default.disable_ipv6=1")
    for side in (0, 1):
        lab.cable(host, f"a{side}", router, f"r{side}")
        router.run(f"ip address add 198.{18 + side}.0.254/24 dev r{side}")
    router.run("sysctl -qw net.ipv4.ip_forward=1")
    router.run("tc qdisc add dev r1 root tbf rate 4mbit burst 8000 limit 4000")
    return host


def test_rfc2544_finds_the_shapers_rate(tester, witness):
    document = judged("rfc2544", PATH, "--tests throughput --rate 1000pps --trial-duration 1.2s",
                      "--resolution 2%", host=tester)
    entry, = document["frame_sizes"]
    assert entry["throughput_pps"] < SHAPED_PPS * 1.03
    assert (entry["throughput"]["lossy_pps"] or SHAPED_PPS) > SHAPED_PPS * 0.97
    if any(trial["cause"] for trial in entry["throughput"]["trials"]
           if trial["pps"] < SHAPED_PPS * 1.03):
        witness.skip_if_confirmed(TOLERANCE_NS, "the result only brackets the rate")
    assert entry["throughput_pps"] == pytest.approx(SHAPED_PPS, rel=0.03)


@pytest.mark.parametrize("pps, expected", [(400, ["pass", "pass"]), (700, ["fail", "pass"])])
def test_y1564_passes_a_cir_below_the_shapers_rate_and_fails_one_above(tester, witness, pps,
                                                                       expected):
    document = judged("y1564", PATH, f"--cir {pps}pps --tests cir --cir-steps 100% --attempts 5",
                      "--step-duration 500ms --bidirectional --rx-gateway 198.19.0.254",
                      host=tester)
    streams = document["steps"][0]["streams"]
    for stream in streams:
        if outcome(stream) == "inconclusive":
            assert set(doubts(stream)) <= {"sender_stalled", "load_not_offered"}
            lateness = stream["schedule"]["send_error_ns"]["max"]
            witness.skip_if_confirmed(max(lateness, TOLERANCE_NS), "every attempt was spoiled")
    assert [outcome(stream) for stream in streams] == expected, "only the way out is shaped"
    assert [stream["path"]["hops"] for stream in streams] == [1, 1]
