"""From a bare host to a measurement through vfio-pci, huge pages and DPDK's e1000 driver."""
import json
import os

import pytest

from guest import NICS, run_in_guest

pytestmark = pytest.mark.skipif(os.environ.get("IPPMETER_TEST_QEMU") != "1",
                                reason="set IPPMETER_TEST_QEMU=1 to boot a guest")

PORTS = f"--port {NICS[0]} --rx-port {NICS[1]}"
# QEMU's NIC holds frames back for a second after it is configured, and its ring takes 256.
RUN = "ippmeter run --count 500 --rate 100pps --tmax 20s --json"
STATE = ("cat /proc/sys/vm/nr_hugepages; for nic in " + " ".join(NICS)
         + "; do basename $(readlink /sys/bus/pci/devices/$nic/driver); done"
         + f"; ls /sys/bus/pci/devices/{NICS[0]}/net || true")
STEPS = {
    "boot": "modprobe e1000 && modprobe vfio_iommu_type1 && "
            "ip link set eth0 up && ip link set eth1 up && sleep 3",
    "kernel_run": f"{RUN} --port eth0 --rx-port eth1",
    "bare_doctor": f"ippmeter doctor {PORTS} --json",
    "bare_run": f"{RUN} {PORTS}",
    "routed": "ip address add 198.18.0.1/24 dev eth1 && tools/setup-host eth0 eth1",
    "dry_run": "ip address flush dev eth1 && tools/setup-host --dry-run eth0 eth1",
    "untouched": STATE,
    "setup": "tools/setup-host --huge-pages 400 eth0 eth1",
    "prepared": STATE,
    "doctor": f"ippmeter doctor {PORTS} --json",
    "ports": "ippmeter ports --json",
    "run": f"{RUN} {PORTS} --frame-size 64,1518 --verbose",
    "small_pages": f"{RUN} {PORTS} --eal=--no-huge",
    "hardware": f"{RUN} {PORTS} --timestamps hardware",
    "reflector": f"ippmeter reflect --port {NICS[1]} --src 198.18.0.2 2>/tmp/reflect & "
                 "echo $! >/tmp/pid; until grep -q 'ready on' /tmp/reflect; do "
                 "kill -0 $! || { cat /tmp/reflect >&2; exit 1; }; sleep 1; done; "
                 "cat /sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages",
    "reflected": f"{RUN} --port {NICS[0]} --src 198.18.0.1 --dst 198.18.0.2",
    "busy_undo": "tools/setup-host --undo",
    "undo": "kill $(cat /tmp/pid); while kill -0 $(cat /tmp/pid); do sleep 1; done; "
            "tools/setup-host --undo",
    "restored": STATE,
}


@pytest.fixture(scope="module")
def step(tmp_path_factory):
    outcomes = run_in_guest(tmp_path_factory.mktemp("guest"), STEPS)

    def checked(name, status=0):
        assert outcomes[name].status == status, outcomes[name]
        return outcomes[name]

    checked("boot")
    return checked


def assert_measured(outcome, direction, source):
    result = json.loads(outcome.stdout)
    (stream,) = result["streams"]
    block = stream[direction]
    assert not result["simulated"]
    assert stream["timestamps"].items() >= {"tx": source, "rx": source}.items()
    assert (block["sent"], block["received"], block["corrupt"]) == (500, 500, 0)
    assert block["delay_ns"]["min"] > 0


def test_a_bare_host_is_told_what_it_lacks(step):
    checks = json.loads(step("bare_doctor", 3).stdout)["checks"]
    assert {c["name"] for c in checks if c["status"] == "fault"} == {"huge_pages", "binding"}
    assert "setup-host" in step("bare_run", 3).stderr


def test_setup_and_undo(step):
    assert "eth1 (0000:00:06.0) carries a route" in step("routed", 2).stderr
    assert "vfio-pci" in step("dry_run").stdout
    assert step("untouched").stdout.split() == ["0", "e1000", "e1000", "eth0"]
    step("setup")
    assert step("prepared").stdout.split() == ["200", "vfio-pci", "vfio-pci"]
    step("doctor")
    ports = [port for port in json.loads(step("ports").stdout)["ports"] if port["kind"] == "pci"]
    assert [(p["name"], p["profile"], p["ready"]) for p in ports] == [
        (address, "e1000", True) for address in NICS]
    assert "is using" in step("busy_undo", 2).stderr
    step("undo")
    assert step("restored").stdout.split() == ["0", "e1000", "e1000", "eth0"]


def test_measuring_through_the_kernels_driver(step):
    assert_measured(step("kernel_run"), "one_way", "kernel")


def test_measuring_through_dpdks_driver(step):
    assert_measured(step("run"), "one_way", "software")
    assert "net_e1000_em" in step("run").stderr
    assert_measured(step("small_pages"), "one_way", "software")
    assert "hardware" in step("hardware", 3).stderr


def test_reflecting_on_huge_pages(step):
    assert int(step("reflector").stdout) < 200
    assert_measured(step("reflected"), "round_trip", "software")
