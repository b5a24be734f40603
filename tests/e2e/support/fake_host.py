"""A copy of /sys, /proc and /dev for IPPMETER_SYSROOT: a two-socket server with nothing set up."""
import contextlib
import os
import threading

DEVICES = "sys/bus/pci/devices"
CPUS = "sys/devices/system/cpu"
CLOCKSOURCE = "sys/devices/system/clocksource/clocksource0"
DDP = "lib/firmware/intel/ice/ddp/ice.pkg"
ICE, ICE_SECOND, MLX5, DISK = "0000:3b:00.0", "0000:3b:00.1", "0000:af:00.0", "0000:00:17.0"


def pages(node, counter="nr_hugepages", size_kb=2048):
    folder = "sys/kernel/mm" if node is None else f"sys/devices/system/node/node{node}"
    return f"{folder}/hugepages/hugepages-{size_kb}kB/{counter}"


class FakeHost:
    def __init__(self, root):
        self.root = root
        self.env = dict(os.environ, IPPMETER_SYSROOT=str(root), IPPMETER_PTP_SOCKET="")
        self.native = {}
        self.write("proc/cpuinfo", "vendor_id\t: GenuineIntel\nflags\t: constant_tsc nonstop_tsc")
        self.write("proc/sys/kernel/osrelease", "6.1.0")
        self.write("lib/modules/6.1.0/modules.alias",
                   "alias pci:v00008086d00001592sv*sd*bc*sc*i* ice\n"
                   "alias pci:v000015B3d0000101Dsv*sd*bc*sc*i* mlx5_core")
        self.write(f"{CLOCKSOURCE}/current_clocksource", "hpet")
        self.write(f"{CLOCKSOURCE}/available_clocksource", "tsc hpet acpi_pm ")
        self.write(f"{CPUS}/online", "0-15")
        self.write(f"{CPUS}/isolated", "")
        for cpu in range(16):
            self.write(f"{CPUS}/cpu{cpu}/cpufreq/scaling_governor", "powersave")
            self.write(f"{CPUS}/cpu{cpu}/topology/thread_siblings_list", f"{cpu % 8},{cpu % 8 + 8}")
        for node, cpus in enumerate(("0-3,8-11", "4-7,12-15")):
            self.write(f"sys/devices/system/node/node{node}/cpulist", cpus)
        for node in (None, 0, 1):
            self.write(pages(node), 0)
        self.write("sys/bus/pci/drivers_probe", "")
        self.write("sys/bus/pci/drivers/vfio-pci/unbind", "")
        self.write("sys/module/vfio/parameters/enable_unsafe_noiommu_mode", "N")
        (root / "run").mkdir()
        self.add_device(ICE, "ice", "8086d00001592", 1, "test0")
        self.add_device(ICE_SECOND, "ice", "8086d00001592", 1, "test1")
        self.add_device(MLX5, "mlx5_core", "15B3d0000101D", 0, "test2")
        self.add_device(DISK, "ahci", "8086d0000A182", 0, None)
        self.write(DDP, "")
        self.write(f"{DEVICES}/{MLX5}/infiniband_verbs/uverbs2/ibdev", "mlx5_2")
        self.write("dev/infiniband/uverbs2", "")

    def write(self, path, text):
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        (self.root / path).write_text(f"{text}\n")

    def read(self, path):
        return (self.root / path).read_text().strip()

    def link(self, path, target):
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        (self.root / "new").symlink_to(self.root / target)
        (self.root / "new").replace(self.root / path)

    def snapshot(self):
        return {p: os.readlink(p) if p.is_symlink() else p.is_file() and p.read_text()
                for p in self.root.rglob("*")}

    def add_device(self, address, driver, ids, node, interface):
        folder = f"{DEVICES}/{address}"
        self.native[address] = driver
        self.write(f"{folder}/class", "0x020000" if interface else "0x010601")
        self.write(f"{folder}/modalias", f"pci:v0000{ids}sv00008086sd00000002bc02sc00i00")
        self.write(f"{folder}/numa_node", node)
        self.write(f"{folder}/driver_override", "(null)")
        self.write(f"sys/bus/pci/drivers/{driver}/unbind", "")
        self.bind(address, driver)
        if interface:
            self.write(f"{folder}/net/{interface}/carrier", 1)
            self.write(f"{folder}/net/{interface}/speed", 100000)
            self.link(f"{folder}/net/{interface}/device", folder)
            self.link(f"sys/class/net/{interface}", f"{folder}/net/{interface}")

    def bind(self, address, driver):
        self.link(f"{DEVICES}/{address}/driver", f"sys/bus/pci/drivers/{driver}")

    def driver(self, address):
        return (self.root / DEVICES / address / "driver").resolve().name

    def add_iommu_group(self, group, *addresses):
        self.write("sys/class/iommu/dmar0/uevent", "")
        self.write(f"dev/vfio/{group}", "")
        for address in addresses:
            self.link(f"{DEVICES}/{address}/iommu_group", f"sys/kernel/iommu_groups/{group}")
            self.link(f"sys/kernel/iommu_groups/{group}/devices/{address}", f"{DEVICES}/{address}")

    @contextlib.contextmanager
    def probing(self):
        """Answers writes to drivers_probe as the kernel does."""
        done = threading.Event()

        def answer():
            while not done.wait(0.01):
                if address := self.read("sys/bus/pci/drivers_probe"):
                    self.write("sys/bus/pci/drivers_probe", "")
                    override = self.read(f"{DEVICES}/{address}/driver_override")
                    self.bind(address, override or self.native[address])

        thread = threading.Thread(target=answer)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
