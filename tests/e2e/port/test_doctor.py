"""What `doctor` says of a NIC that is rightly bound, and still would not open or stamp."""
import pathlib
import re
import shutil

import pytest

from fake_host import DDP, DEVICES, ICE, MLX5, FakeHost, pages
from harness import execute, need, result

I210 = "0000:5e:00.0"
MSTCONFIG = """#!/bin/sh
[ "$*" = "-d {address} -e query" ] || exit 1
echo "Configurations:                          Default         Current         Next Boot"
echo "         REAL_TIME_CLOCK_ENABLE_OTHER    True(1)         True(1)         True(1)"
echo "*        REAL_TIME_CLOCK_ENABLE          False(0)        {clock}"
echo "         ACCURATE_TX_SCHEDULER           False(0)        {scheduler}"
"""
ON, OFF, PENDING = "True(1) True(1)", "False(0) False(0)", "False(0) True(1)"


@pytest.fixture
def fake(tmp_path):
    host = FakeHost(tmp_path)
    host.add_device(I210, "igb", "8086d00001533", 0, None)
    host.write(f"{DEVICES}/{I210}/class", "0x020000")
    host.write("lib/modules/6.1.0/modules.alias", host.read("lib/modules/6.1.0/modules.alias")
               + "\nalias pci:v00008086d00001533sv*sd*bc*sc*i* igb")
    for node in (0, 1):
        host.write(pages(node, "free_hugepages"), 512)
    for group, address in enumerate((ICE, I210)):
        host.add_iommu_group(group, address)
        host.bind(address, "vfio-pci")
    return host


def found(fake, port, name, *flags, status=0):
    """The statuses of the checks of this name, and all their text."""
    checks = [check for check in result("doctor --port", port, *flags, env=fake.env,
                                        status=status)["checks"] if check["name"] == name]
    return ([check["status"] for check in checks],
            "\n".join(line for check in checks for line in (check["finding"], *check["fix"])))


def test_an_e810_needs_its_ddp_package(fake):
    assert found(fake, ICE, "firmware_file")[0] == ["ok"]
    (fake.root / DDP).unlink()
    (fake.root / DDP).symlink_to("ice-1.3.30.0.pkg")
    statuses, text = found(fake, ICE, "firmware_file", status=3)
    assert statuses == ["fault"] and "DDP" in text and "apt install firmware-" in text
    assert found(fake, I210, "firmware_file")[0] == []
    fake.write("lib/firmware/updates/intel/ice/ddp/ice.pkg.xz", "")
    assert found(fake, ICE, "firmware_file")[0] == ["ok"]


def test_a_missing_dpdk_driver_is_named(fake):
    need("pkg-config")
    headers = re.findall(r"-I(\S+)", execute("pkg-config --cflags libdpdk".split()).stdout)
    (folder,) = {match for header in headers
                 for path in pathlib.Path(header).glob("rte_build_config.h")
                 for match in re.findall(r'RTE_EAL_PMD_PATH "/(.*)"', path.read_text())}
    assert found(fake, ICE, "pmd")[0] == []
    fake.write(f"{folder}/librte_net_e1000.so.1.0", "")
    statuses, text = found(fake, ICE, "pmd", status=3)
    assert statuses == ["fault"] and re.search(r"apt install librte-net-ice\d\d$", text)
    assert found(fake, ICE, "pmd", ["--eal=-d /opt/drivers"])[0] == []
    assert found(fake, I210, "pmd")[0] == ["ok"]


def test_mlx5_needs_its_verbs_device(fake):
    assert found(fake, MLX5, "verbs")[0] == ["ok"]
    (fake.root / "dev/infiniband/uverbs2").unlink()
    assert "/dev/infiniband/uverbs2 is missing" in found(fake, MLX5, "verbs", status=3)[1]
    shutil.rmtree(fake.root / DEVICES / MLX5 / "infiniband_verbs")
    assert "modprobe -a ib_uverbs mlx5_ib" in found(fake, MLX5, "verbs", status=3)[1]


@pytest.mark.parametrize("limit, capabilities, expected", [
    (8 << 20, 0, "fault"), (64 << 20, 0, "advice"), (1 << 30, 0, "ok"), ("unlimited", 0, "ok"),
    (8 << 20, 1 << 14, "ok")])
def test_locked_memory(fake, limit, capabilities, expected):
    fake.write("proc/self/limits", f"Max stack size 1 1 bytes\nMax locked memory {limit} 0 bytes")
    fake.write("proc/self/status", f"CapPrm:\tffff\nCapEff:\t{capabilities:016x}")
    statuses, text = found(fake, ICE, "locked_memory", status=3 * (expected == "fault"))
    assert statuses == [expected] and ("memlock" in text) == (expected != "ok")
    assert found(fake, "sim", "locked_memory")[0] == []


def test_firmware_settings_of_a_connectx_6_dx(fake):
    def with_settings(**values):
        fake.write("usr/bin/mstconfig", MSTCONFIG.format(**{"address": MLX5} | values))
        (fake.root / "usr/bin/mstconfig").chmod(0o755)
        return found(fake, MLX5, "firmware")

    assert "apt install mstflint" in found(fake, MLX5, "firmware")[1]
    assert with_settings(clock=ON, scheduler=ON)[0] == ["ok", "ok"]
    statuses, text = with_settings(clock=OFF, scheduler=ON)
    assert statuses == ["advice", "ok"] and f"-d {MLX5} set REAL_TIME_CLOCK_ENABLE=1" in text
    statuses, text = with_settings(clock=ON, scheduler=PENDING)
    assert statuses == ["ok", "advice"] and "mstfwreset" in text and " set " not in text
    statuses, text = with_settings(clock=ON, scheduler=ON, address="refused")
    assert statuses == ["advice"] and "root" in text
    assert found(fake, ICE, "firmware")[0] == []


def test_the_real_time_clock_needs_ptp_or_the_mapping(fake):
    registers = fake.root / DEVICES / MLX5 / "resource0"
    registers.mkdir()  # it opens, and mapping it fails
    statuses, text = found(fake, MLX5, "nic_clock")
    assert statuses == ["advice"] and "iomem=relaxed" in text
    fake.write(f"{DEVICES}/{MLX5}/ptp/ptp3/clock_name", "mlx5_ptp")
    assert "chmod a+r /dev/ptp3" in found(fake, MLX5, "nic_clock")[1]
    fake.write("dev/ptp3", "")
    statuses, text = found(fake, MLX5, "nic_clock")
    assert statuses == ["ok"] and "cannot be mapped" in text
    (fake.root / "dev/ptp3").unlink()
    registers.rmdir()
    registers.write_bytes(bytes(4096))
    assert found(fake, MLX5, "nic_clock")[0] == ["ok"]


def test_interrupt_moderation_and_its_cure(lab):
    """A tap device is the virtual one that keeps such a setting."""
    def moderation():
        return next(check for check in host.result("doctor --port tap0", status=None)["checks"]
                    if check["name"] == "moderation")

    need("ethtool")
    host = lab.host()
    host.run("ip tuntap add tap0 mode tap")
    host.run("ethtool -C tap0 rx-frames 8")
    check = moderation()
    assert check["status"] == "advice" and "rx-frames 8" in check["finding"]
    host.run(check["fix"][0].removeprefix("sudo "))
    assert moderation()["status"] == "ok"
