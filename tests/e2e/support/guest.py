"""Boots Debian's kernel in QEMU, from an initramfs that holds this checkout's program.

The guest has an IOMMU and two emulated Intel NICs on a hub inside QEMU, and no other network."""
import dataclasses
import pathlib
import re
import shutil

import pytest

from harness import PROGRAM, ROOT, execute, need

NICS = ["0000:00:05.0", "0000:00:06.0"]
MODULES = ["e1000", "e1000e", "vfio-pci", "vfio_iommu_type1"]
PLUGINS = ["bus_pci", "bus_vdev", "mempool_ring", "net_e1000", "net_af_xdp"]
INIT = """#!/bin/busybox sh
/bin/busybox --install -s /busybox
export PATH=/usr/bin:/busybox IPPMETER_PTP_SOCKET=
mount -t proc proc /proc; mount -t sysfs sys /sys; mount -t devtmpfs dev /dev
mount -t bpf bpf /sys/fs/bpf
cd /checkout
for step in /steps/*; do
    timeout 300 sh $step >/tmp/out 2>/tmp/err
    echo "@@step $?"; cat /tmp/out; echo @@err; cat /tmp/err
done >/dev/ttyS1
sleep 1
poweroff -f
"""


@dataclasses.dataclass
class Outcome:
    status: int
    stdout: str
    stderr: str


class Image:
    def __init__(self, root):
        self.root = root
        for folder in "proc sys dev run tmp var/run busybox steps".split():
            (root / folder).mkdir(parents=True)

    def add(self, source, target=None):
        place = self.root / str(target or source).lstrip("/")
        place.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source, place)

    def add_program(self, source, target=None):
        self.add(source, target)
        for library in re.findall(r"(/\S+) \(0x", execute(["ldd", source], status=None).stdout):
            self.add(library)

    def add_modules(self, folder):
        table = folder / "modules.dep"
        for line in table.read_text().splitlines():
            if pathlib.Path(line.split(":")[0]).name.split(".")[0] in MODULES:
                for module in line.replace(":", "").split():
                    self.add(folder / module)
        self.add(table)
        self.add(folder / "modules.alias")

    def add_dpdk(self):
        folder = execute("pkg-config --variable=libdir libdpdk".split()).stdout.strip()
        paths = [path for plugin in PLUGINS
                 for path in pathlib.Path(folder).glob(f"dpdk/pmds-*/librte_{plugin}.so.*.*")]
        for path in paths:
            self.add_program(path)
        for path in pathlib.Path(folder).glob("bpf/x*.o"):  # the programs that libxdp attaches
            self.add(path)
        # EAL loads NAME.so.MAJOR.MINOR, and the loader must take it for the same library.
        for path in paths:
            (self.root / str(path.with_suffix("")).lstrip("/")).symlink_to(path.name)
            twin = self.root / "lib" / pathlib.Path(folder).name / path.stem
            twin.unlink(missing_ok=True)
            twin.hardlink_to(self.root / str(path).lstrip("/"))


def run_in_guest(folder, steps, model="e1000"):
    """Runs each shell command of a dict in turn, and returns their outcomes by the same names."""
    need("qemu-system-x86_64", "busybox", "cpio", "ethtool")
    kernels = sorted(pathlib.Path("/boot").glob("vmlinuz-*-amd64"))
    if not kernels:
        pytest.fail("no guest kernel; run: tools/install-packages qemu")
    image = Image(folder / "root")
    image.add_modules(pathlib.Path("/lib/modules", kernels[-1].name.removeprefix("vmlinuz-")))
    image.add_program(shutil.which("busybox"), "bin/busybox")
    image.add_program(shutil.which("bash"), "bin/bash")
    image.add_program(shutil.which("ip"), "usr/bin/ip")
    image.add_program(shutil.which("ethtool"), "usr/bin/ethtool")
    image.add_program(PROGRAM, "usr/bin/ippmeter")
    image.add(ROOT / "tools/setup-host", "checkout/tools/setup-host")
    image.add_dpdk()
    for place in ("checkout", "usr/share/ippmeter"):
        shutil.copytree(ROOT / "drivers-config", image.root / place / "drivers-config")
    for number, command in enumerate(steps.values()):
        (image.root / f"steps/{number:02}").write_text(command)
    (image.root / "init").write_text(INIT)
    (image.root / "init").chmod(0o755)
    execute(["sh", "-c", "find . | cpio --quiet -o -H newc >../initramfs"], cwd=image.root)

    nics = []
    for number, address in enumerate(NICS):
        nics += ["-netdev", f"hubport,id=n{number},hubid=0",
                 "-device", f"{model},netdev=n{number},addr={address[8:]},romfile="]
    execute(["qemu-system-x86_64", "-nodefaults", "-display", "none", "-no-reboot",
             "-machine", "q35,accel=tcg", "-cpu", "Nehalem", "-smp", "2", "-m", "1024",
             "-device", "intel-iommu,intremap=on", *nics,
             "-serial", f"file:{folder}/console", "-serial", f"file:{folder}/steps",
             "-kernel", kernels[-1], "-initrd", folder / "initramfs",
             "-append", "console=ttyS0 intel_iommu=on panic=-1 no_timer_check"], timeout=900)
    found = re.findall(r"@@step (\d+)\n(.*?)@@err\n(.*?)(?=@@step|\Z)",
                       (folder / "steps").read_text(), re.DOTALL)
    assert len(found) == len(steps), (folder / "console").read_text()[-3000:]
    return {name: Outcome(int(status), out, err) for name, (status, out, err) in zip(steps, found)}
