"""Tags and IPv6 discovery on QEMU's 82574, which unlike veth strips tags and has address filters,
as a kernel interface and driven by DPDK. Its kernel driver has no native XDP, which DPDK needs."""
import json
import os

import pytest

from guest import NICS, run_in_guest

pytestmark = pytest.mark.skipif(os.environ.get("IPPMETER_TEST_QEMU") != "1",
                                reason="set IPPMETER_TEST_QEMU=1 to boot a guest")

KINDS = {"kernel": ("eth0", "eth1"), "pci": NICS}
RUN = "ippmeter run --count 20 --rate 100pps --json"
SELFTEST = "ippmeter selftest --duration 200ms --rate 100pps --tmax 20s --attempts 1 --json"
FAR = "2001:2::5e:2"
AWAIT_LINKS = ("until [ $(cat /sys/class/net/eth[01]/carrier | grep -c 1) = 2 ]; do sleep 1; done; "
               "sleep 2")


def steps_of(kind):
    near, far = KINDS[kind]
    return {
        f"{kind}_selftest": f"{SELFTEST} --port {near} --rx-port {far}",
        f"{kind}_reflected":
            f"rm -f /tmp/reflect; ippmeter reflect --port {far} --src {FAR} >/dev/null "
            "2>/tmp/reflect & until grep -qs 'ready on' /tmp/reflect; do "
            "kill -0 $! || { cat /tmp/reflect >&2; exit 1; }; sleep 1; done; "
            f"{RUN} --port {near} --tmax 20s --vlan 100 --src 2001:2::1 --dst {FAR}; "
            "status=$?; kill $!; wait; exit $status",
    }


STEPS = {
    "boot": "modprobe e1000e && modprobe vfio_iommu_type1 && "
            f"ip link set eth0 up && ip link set eth1 up && {AWAIT_LINKS}",
    "moderated": "ippmeter doctor --port eth1 --json",
    "unmoderated": "ethtool -C eth0 rx-usecs 0 && ethtool -C eth1 rx-usecs 0 && "
                   "ippmeter doctor --port eth1 --json",
    **steps_of("kernel"),
    "stripping": f"{RUN} --port xdp:eth0 --rx-port xdp:eth1 --vlan 100",
    "no_stripping": f"ethtool -K eth0 rxvlan off && ethtool -K eth1 rxvlan off && {AWAIT_LINKS}",
    "not_native": f"{RUN} --port xdp:eth0 --rx-port xdp:eth1",
    "setup": "tools/setup-host --huge-pages 400 eth0 eth1",
    "doctor": f"ippmeter doctor --port {NICS[0]} --json",
    **steps_of("pci"),
}


@pytest.fixture(scope="module")
def step(tmp_path_factory):
    outcomes = run_in_guest(tmp_path_factory.mktemp("guest"), STEPS, "e1000e")

    def checked(name, *statuses):
        assert outcomes[name].status in (statuses or (0,)), outcomes[name]
        return outcomes[name]

    checked("boot")
    return checked


def checks_of(outcome):
    return {check["name"]: check for check in json.loads(outcome.stdout)["checks"]}


def test_doctor_reads_the_real_drivers(step):
    assert checks_of(step("moderated"))["moderation"]["fix"] == ["sudo ethtool -C eth1 rx-usecs 0"]
    assert checks_of(step("unmoderated"))["moderation"]["status"] == "ok"
    checks = checks_of(step("doctor"))
    assert [checks[name]["status"] for name in ("pmd", "locked_memory")] == ["ok", "ok"]


def test_xdp_refuses_tags_that_the_nic_would_strip(step):
    assert "rxvlan off" in step("stripping", 3).stderr


def test_xdp_does_not_open_without_the_drivers_support(step):
    assert "xdp:eth0: cannot set up" in step("not_native", 3).stderr


@pytest.mark.parametrize("kind", KINDS)
def test_selftest_gets_every_frame_back(step, kind):
    """An emulated NIC keeps no time, so the checks of delays may say anything."""
    outcome = step(f"{kind}_selftest", 0, 1, 4)
    checks = checks_of(outcome)
    for name in ("link", "loss", "drops", "order", "tags", "discovery"):
        assert checks[name]["outcome"] == "pass", checks[name]
    for port in json.loads(outcome.stdout)["ports"]:
        assert port["speed_bps"] == 10**9 and port["nic"] == "8086:10d3"


@pytest.mark.parametrize("kind", KINDS)
def test_a_reflector_is_discovered_and_answers_under_a_tag(step, kind):
    (stream,) = json.loads(step(f"{kind}_reflected").stdout)["streams"]
    assert (stream["round_trip"]["sent"], stream["round_trip"]["received"]) == (20, 20)
