"""The kinds of port, and the tester's own faults, which must never pass for the path's."""
import json

import pytest

from analyzing import counts, warned
from harness import PROGRAM, ROOT, ippmeter, need, result
from network import add_rule, counted

LOAD = "--schedule periodic --rate 50000pps --count 2000 --tmax 200ms"
ON_THE_WIRE = 102  # nanoseconds, of the default 128 bytes at 10 Gbit/s


@pytest.fixture(autouse=True)
def known_leak(tmp_path, monkeypatch):
    """Closing DPDK's AF_XDP device leaves libxdp's 80-byte handle allocated."""
    (tmp_path / "leaks").write_text("leak:xsk_umem__create\n")
    monkeypatch.setenv("LSAN_OPTIONS", f"suppressions={tmp_path}/leaks", prepend=":")


def simulate(link, *flags, **options):
    document = result(f"run --port sim:delay=10us,seed=1,{link}", *(flags or [LOAD]), **options)
    return document, document["streams"][0]


@pytest.fixture
def own_profile(tmp_path, monkeypatch):
    """Replaces the simulated NIC's profile with one that has these changes."""
    monkeypatch.setenv("IPPMETER_DRIVERS_CONFIG", str(tmp_path))
    shipped = json.loads((ROOT / "drivers-config/sim.json").read_text())
    return lambda **changes: (tmp_path / "mine.json").write_text(json.dumps(shipped | changes))


def assert_true_delays(stream, tolerance=5):
    delays = stream["one_way"]["delay_ns"]
    assert [delays["min"], delays["max"]] == pytest.approx([10_000 + ON_THE_WIRE] * 2,
                                                           abs=tolerance)


@pytest.mark.parametrize("fault", ["rx_overflow=2%", "rx_ring=1"])
def test_the_testers_own_drops_are_counted_apart(fault):
    """At this rate several frames arrive between two polls, which a ring of one cannot hold."""
    document, stream = simulate(f"{fault},drop=10-19", "--rate 100% --schedule periodic",
                                "--count 2000 --tmax 200ms --max-loss 0.6%", status=4)
    dropped = document["tester"]["rx_dropped"]
    assert dropped > 2 and stream["one_way"]["lost"] == dropped + 10
    assert warned(document, f"the tester itself dropped {dropped} ")
    assert document["verdict"]["outcome"] == "inconclusive"


@pytest.mark.parametrize("fault, counter", [("missing_stamps", "rx_stamps_missing"),
                                            ("wild_stamps", "rx_stamps_rejected")])
def test_a_packet_without_a_sound_stamp_is_received_but_not_timed(fault, counter):
    document, stream = simulate(f"{fault}=1%")
    assert counts(stream["one_way"]) == (2000, 2000, 0)
    assert 5 < stream["one_way"]["untimed"] == document["tester"][counter] < 50
    assert warned(document, "lack a timestamp") and warned(document, "receive stamps were missing")
    assert_true_delays(stream)


def test_a_stale_latch_is_rejected_and_counted():
    document, stream = simulate("nic=latch,tx_latency=700us,stale_latch=50%",
                                "--schedule periodic --rate 500pps --count 250")
    assert document["tester"]["tx_stamps_rejected"] > 0 and warned(document, "stale")
    assert stream["timestamps"]["latch"]["correction_ns"] == pytest.approx(700_000, abs=2000)
    assert counts(stream["one_way"]) == (250, 250, 0)
    assert_true_delays(stream, tolerance=2000)


def test_a_latch_that_never_works_gives_way_to_software():
    document, stream = simulate("nic=latch,stale_latch=100%", "--count 1")
    assert stream["timestamps"] == {"tx": "software", "rx": "hardware"}
    assert warned(document, "its latch gives no fresh stamps")


def test_a_packet_that_missed_its_time_is_counted_and_not_timed(own_profile):
    """The NIC takes a frame only so shortly before its time that the host is often too slow."""
    own_profile(schedule_margin="1ns", schedule_horizon="400ns")
    document, stream = simulate("strict", "--rate 1Mpps --count 20000")
    assert counts(stream["one_way"]) == (20000, 20000, 0)
    assert stream["one_way"]["untimed"] == stream["tester"]["sent_untimed"]
    assert stream["tester"]["sent_untimed"] >= document["tester"]["schedule_missed"] > 0
    if stream["one_way"]["timed"]:
        assert_true_delays(stream)


@pytest.mark.parametrize("port", ["sim:nic=none", "sim:nic=latch,stale_latch=100%", "net_ring0"])
def test_hardware_stamps_that_are_not_there_are_refused(port):
    done = ippmeter("run --timestamps hardware --count 1 --port", port, status=3)
    assert "no hardware" in done.stderr and "--timestamps auto" in done.stderr and not done.stdout


@pytest.mark.parametrize("command", ["run --port a0 --dst 198.18.0.2", "reflect --port a0",
                                     "run --port xdp:a0 --dst 198.18.0.2"])
def test_they_are_refused_before_anything_is_sent(lab, command):
    a, b = lab.pair()
    add_rule(b, "seen", "ingress device b0", "ether type != ip6 counter", family="netdev")
    assert "no hardware" in a.ippmeter(command, "--timestamps hardware", status=3).stderr
    assert counted(b, "seen") == 0


def test_two_ports_keep_their_own_oscillators():
    document, stream = simulate("drift=900", "--rx-port sim:drift=-900 --schedule periodic",
                                "--rate 1000pps --count 300")
    assert 0 < document["clock"]["uncertainty_ns"] == stream["clock"]["fit_ns"] < 20_000
    assert_true_delays(stream, tolerance=document["clock"]["uncertainty_ns"] + 2)


@pytest.mark.parametrize("port, status, words", [
    ("sim:dealy=1ms", 2, "did you mean delay?"),
    ("sim:delay=1ms --rx-port sim:delay=2ms", 2, "give it once"),
    ("sim --rx-port sim:speed=1Gbps", 2, "with the first simulated port"),
    ("net_nothing0 --peer self", 2, "cannot make this device"),
    ("ffff:ff:1f.7 --peer self", 2, "no PCI device"),
])
def test_a_bad_port_names_its_cure(port, status, words):
    assert words in ippmeter("run --count 1 --port", port, status=status).stderr


def test_a_profile_needs_no_rebuild(own_profile):
    own_profile(stamp_resolution="64ns")
    budget = result("calibrate", LOAD)["streams"][0]["calibration"]["budget"]
    assert budget["rx_resolution_ns"] == 64

    own_profile(stamp_unit="fortnights")
    assert "mine.json: stamp_unit: choose from ns, ticks" in ippmeter("run", status=2).stderr


@pytest.mark.parametrize("free", [0, 3])
def test_too_few_huge_pages_stop_only_a_nic(lab, tmp_path, free):
    """In a mount namespace, a folder stands in for the PCI bus and another for the page counts."""
    need("unshare")
    nic = tmp_path / "devices/ffff:ff:1f.7"
    pages = tmp_path / "hugepages/hugepages-2048kB"
    nic.mkdir(parents=True)
    pages.mkdir(parents=True)
    (nic / "class").write_text("0x020000\n")
    (nic / "driver").symlink_to("../drivers/mlx5_core")
    for name in ("nr_hugepages", "free_hugepages"):
        (pages / name).write_text(f"{free}\n")
    script = (f"mount --bind {nic.parent} /sys/bus/pci/devices && for folder in /sys/kernel/mm "
              f"/sys/devices/system/node/node*; do mount --bind {pages.parent} $folder/hugepages; "
              'done && exec "$@"')
    host = lab.host()
    run = ("unshare --mount sh -c", [script], "sh", [PROGRAM], "run --count 1 --port")
    assert "received" in host.run(*run, "net_ring0").stdout
    message = host.run(*run, nic.name, "--dst 198.18.0.2", status=3).stderr
    needed = int(message.split(" needs ")[1].split()[0])
    assert 20 < needed <= 128 and "hugepages-2048kB/nr_hugepages" in message


def test_xdp_counts_what_the_firewall_drops(lab):
    a, b = lab.pair()
    add_rule(a, "unseen", "input", "udp sport 862 counter")
    add_rule(b, "arrived", "egress device b0", "udp sport 862 numgen inc mod 10 == 3 counter drop",
             family="netdev")
    lab.start(b, [PROGRAM], "reflect --port b0", ready="ready")
    stream = a.result("run --port xdp:a0 --dst 198.18.0.2 --count 200 --rate 2000pps",
                      "--tmax 1s --stateful")["streams"][0]
    assert stream["timestamps"] == {"tx": "software", "rx": "software"}
    assert counted(b, "arrived") == 20 and counts(stream["round_trip"]) == (200, 180, 20)
    assert counted(a, "unseen") == 0
    assert "xdp" not in a.run("ip link show a0").stdout


def test_a_reflector_on_xdp_answers_neighbours_itself(lab):
    a, b = lab.pair()
    reflector = lab.start(b, [PROGRAM], "reflect --port xdp:b0 --json", ready="ready")
    for dst in ("198.18.0.2", "2001:2::2"):
        stream = a.result("run --port a0 --count 50 --rate 2000pps --dst", dst)["streams"][0]
        assert counts(stream["round_trip"]) == (50, 50, 0)
    assert reflector.stop() in (0, 130)
    assert json.loads(reflector.stdout)["counters"]["reflected"] == 100


def test_xdp_refuses_an_interface_with_several_queues(lab):
    host = lab.host()
    host.run("ip link add a0 numrxqueues 2 numtxqueues 2 type veth peer name a1")
    host.run("ip link set a0 up")
    host.run("ip link set a1 up")
    assert "ethtool -L a0" in host.ippmeter("reflect --port xdp:a0", status=3).stderr


@pytest.mark.parametrize("tags, most",
                         [("7", 1522), ("7,8", 1518), ("7,8 --outer-tpid 0x8100", 1522)])
def test_a_tagged_frame_that_the_kernel_would_not_send_is_refused(lab, tags, most):
    a, _ = lab.pair()
    run = f"run --port a0 --peer self --count 1 --tmax 1ms --vlan {tags} --frame-size"
    assert a.result(run, most)["tester"]["tx_dropped"] == 0
    assert "MTU" in a.ippmeter(run, most + 1, status=2).stderr
