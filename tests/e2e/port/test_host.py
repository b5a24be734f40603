"""`ports`, `doctor` and tools/setup-host, on a copy of sysfs."""
import shutil

import pytest

from fake_host import CLOCKSOURCE, CPUS, DEVICES, DISK, ICE, ICE_SECOND, MLX5, FakeHost, pages
from harness import ROOT, ippmeter, result


@pytest.fixture
def fake(tmp_path):
    return FakeHost(tmp_path)


def ports(fake):
    return {port["name"]: port for port in result("ports", env=fake.env)["ports"]}


def doctor(fake, *arguments, status=0):
    checks = result("doctor", *arguments, env=fake.env, status=status)["checks"]
    return {check["name"]: check for check in checks}


def test_ports_lists_nics_and_touches_nothing(fake):
    fake.bind(ICE_SECOND, "vfio-pci")
    shutil.rmtree(fake.root / DEVICES / ICE_SECOND / "net")
    fake.add_device("0000:5e:00.0", "novel", "1234d00005678", -1, "test3")
    before = fake.snapshot()
    found = ports(fake)
    assert fake.snapshot() == before
    assert list(found) == ["sim", ICE, ICE_SECOND, "0000:5e:00.0", MLX5]
    assert found[ICE].items() >= {"driver": "ice", "numa_node": 1, "link": "up", "ready": False,
                                  "speed_bps": 100e9, "interface": "test0"}.items()
    assert found[ICE_SECOND].items() >= {"driver": "vfio-pci", "link": None, "ready": True,
                                         "timestamps": {"tx": "latched", "rx": "hardware"}}.items()
    assert found[MLX5]["ready"] and found[MLX5]["timestamps"]["tx"] == "scheduled"
    assert found["0000:5e:00.0"].items() >= {"numa_node": None, "profile": None,
                                             "timestamps": {"tx": None, "rx": None}}.items()
    last_row = ippmeter("ports", env=fake.env).stdout.splitlines()[-1]
    assert last_row.split() == f"{MLX5} pci mlx5_core 0 up 100G scheduled hardware".split()


def test_kernel_interfaces(lab):
    a, b = lab.pair()
    options = {"env": {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "IPPMETER_PTP_SOCKET": ""}}
    (a0,) = [port for port in a.result("ports")["ports"] if port["name"] == "a0"]
    assert a0.items() >= {"driver": "veth", "link": "up", "ready": True,
                          "timestamps": {"tx": "kernel", "rx": "kernel"}}.items()
    assert a0["mac"] == a.run("cat /sys/class/net/a0/address").stdout.strip()
    a.ippmeter("doctor --port a0", **options)
    b.run("ip link set b0 down")
    assert "check the cable" in a.ippmeter("doctor --port a0", status=3, **options).stdout
    assert "ip link set b0 up" in b.ippmeter("doctor --port b0", status=3, **options).stdout


def test_doctor_gives_the_cure_for_each_lack(fake):
    fake.write(pages(0, "free_hugepages"), 512)
    checks = doctor(fake, "--port", ICE, status=3)
    assert {name for name, check in checks.items() if check["status"] == "fault"} == {
        "huge_pages", "iommu", "binding"}
    assert "node 1" in checks["huge_pages"]["finding"]
    for name, cure in {"huge_pages": "setup-host", "binding": f"setup-host {ICE}",
                       "iommu": "intel_iommu=on", "cpu_isolation": "isolcpus=6-7,14-15 ",
                       "governor": "echo performance", "tsc": "echo tsc"}.items():
        assert cure in checks[name]["fix"][0]
    assert f"$ sudo tools/setup-host {ICE}" in ippmeter("doctor --port", ICE, env=fake.env,
                                                        status=3).stdout
    assert doctor(fake)["iommu"]["status"] == "advice"
    assert doctor(fake, "--port", MLX5)["iommu"]["status"] == "ok"


def test_doctor_passes_a_prepared_host(fake):
    fake.write(pages(1, "free_hugepages", size_kb=1048576), 1)
    fake.add_iommu_group(7, ICE)
    fake.bind(ICE, "vfio-pci")
    fake.write(f"{CPUS}/isolated", "6-7")
    fake.write(f"{CLOCKSOURCE}/current_clocksource", "tsc")
    for cpu in (5, 6, 7):
        fake.write(f"{CPUS}/cpu{cpu}/cpufreq/scaling_governor", "performance")
    checks = doctor(fake, "--port", ICE, "--cpus 5-7")
    assert checks.pop("clock_sync")["status"] != "fault"
    assert {(check["status"], len(check["fix"])) for check in checks.values()} == {("ok", 0)}
    assert doctor(fake, "--cpus 4-5")["cpu_isolation"]["status"] == "advice"
    fake.add_iommu_group(7, ICE_SECOND)
    assert ICE_SECOND in doctor(fake, "--port", ICE, status=3)["binding"]["fix"][0]


@pytest.mark.parametrize("arguments, words", [
    (f"--port {DISK}", "no PCI NIC"), ("--cpus 3-16", "which are 0-15"), ("--cpus 3,", "3,")])
def test_doctor_refuses_bad_input(fake, arguments, words):
    assert words in ippmeter("doctor", arguments, env=fake.env, status=2).stderr


@pytest.fixture
def routes(lab):
    """A namespace with real interfaces of the copy's names, whose routes setup-host reads."""
    host = lab.host()
    lab.cable(host, "test0", host, "test1")
    return host


@pytest.fixture
def setup_host(fake, routes):
    return lambda *arguments, status=0: routes.run(ROOT / "tools/setup-host", *arguments,
                                                   env=fake.env, status=status)


def test_setup_binds_and_undoes(fake, setup_host):
    fake.add_iommu_group(7, ICE, ICE_SECOND)
    fake.write(pages(1), 3)
    fake.write(pages(0), 600)
    before = fake.snapshot()
    planned = setup_host("--dry-run test0 3B:00.1", MLX5).stdout
    assert fake.snapshot() == before
    with fake.probing():
        done = setup_host("test0 3B:00.1", MLX5).stdout
        assert [line for line in done.splitlines() if line[0] != "#"] == planned.splitlines()[1:]
        assert [fake.driver(a) for a in (ICE, ICE_SECOND, MLX5)] == ["vfio-pci"] * 2 + ["mlx5_core"]
        assert [fake.read(pages(node)) for node in (0, 1)] == ["600", "512"]
        assert fake.read("sys/bus/pci/drivers/ice/unbind") == ICE_SECOND
        setup_host("--huge-pages 2048", ICE)
        fake.link("proc/77/fd/5", "dev/vfio/7")
        assert "process 77" in setup_host("--undo", status=2).stderr
        shutil.rmtree(fake.root / "proc/77")
        setup_host("--undo")
    assert [fake.driver(a) for a in (ICE, ICE_SECOND)] == ["ice", "ice"]
    assert [fake.read(pages(node)) for node in (0, 1)] == ["600", "3"]
    assert "nothing to undo" in setup_host("--undo").stdout


@pytest.mark.parametrize("commands", [
    ["address add 198.18.0.1/24 dev test0"],
    ["address add 2001:2::1/64 dev test0 nodad"],
    ["-6 route add default via fe80::1 dev test0"],
    ["route add 198.19.0.0/16 dev test0 table 9"],
    ["route add 198.19.0.0/16 nexthop dev test1 nexthop dev test0"],
    ["link add bridge0 up type bridge", "address add 198.18.0.1/24 dev bridge0"],
])
def test_setup_refuses_an_interface_with_a_route(fake, routes, setup_host, commands):
    fake.add_iommu_group(7, ICE)
    fake.write("sys/class/net/test0/upper_bridge0", "")
    for command in commands:
        routes.run("ip", command)
    before = fake.snapshot()
    assert "test0 (0000:3b:00.0) carries a route" in setup_host(MLX5, ICE, status=2).stderr
    assert fake.snapshot() == before


def test_setup_refuses_before_it_changes_anything(fake, setup_host):
    fake.add_iommu_group(7, ICE, DISK)
    shutil.rmtree(fake.root / DEVICES / MLX5 / "net/test2")
    fake.bind(MLX5, "ice")
    before = fake.snapshot()
    for arguments, words in [(ICE, f"group with {DISK}"), (ICE_SECOND, "--no-iommu"),
                             (MLX5, "another network namespace"), (DISK, "not a PCI NIC"),
                             ("test9", "not a PCI NIC"), ("--huge-pages 1G", "megabytes"),
                             ("--undo test0", "takes no NIC"), ("--force", "unknown option")]:
        assert words in setup_host(arguments, status=2).stderr
    assert fake.snapshot() == before


def test_setup_gives_back_a_nic_that_vfio_does_not_take(fake, setup_host):
    assert "did not take" in setup_host("--no-iommu", ICE, status=3).stderr
    assert fake.read(f"{DEVICES}/{ICE}/driver_override") == ""
    setup_host("--undo")
    assert fake.read("sys/module/vfio/parameters/enable_unsafe_noiommu_mode") == "N"
