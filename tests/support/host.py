"""Plain files that look like a server's /sys, /proc and /dev, for `weirctl host --root`."""

import json
import os

from support.network import HOST
from support.process import program

SPARE, MANAGEMENT, DISK = "0000:3b:00.0", "0000:01:00.0", "0000:02:00.0"
PCI, CPUS = "sys/bus/pci", "sys/devices/system/cpu"
ROUTES = "Iface\tDestination\tGateway\tFlags\tRefCnt\tUse\tMetric\tMask\n"
CONFIG = f"""
[node]
data_dir = {{data_dir}}
cores = 2-3
[dpdk]
device = {SPARE}
address = 192.0.2.1/24
[journal]
path = /dev/dax0.0
[keyspace pin:]
mode = pinned
"""
# The device file comes with the module here, since nothing answers a write to `bind`.
MODPROBE = """#!/bin/sh
cd "$(dirname "$0")/.." && mkdir sys/bus/pci/drivers/"$1" dev/vfio &&
    touch sys/bus/pci/drivers/"$1"/bind sys/bus/pci/drivers/"$1"/unbind dev/vfio/7
"""


def pages_of(node):
    return f"sys/devices/system/node/node{node}/hugepages/hugepages-2048kB"


class FakeHost:
    """Cores 2 and 3, the spare NIC and an NVDIMM are on the second of two NUMA nodes."""

    def __init__(self, folder):
        self.root, self.data_dir = folder / "root", folder / "data"
        self.config = folder / "weir.ini"
        self.config.write_text(CONFIG.format(data_dir=self.data_dir))
        self.add_device(SPARE, "0x020000", "ixgbe", 7, 1)
        self.add_device(MANAGEMENT, "0x020000", "igb", 1, 0)
        self.add_device(DISK, "0x010802", "nvme", 2, 0)
        self.add_interface(SPARE, "eth1", "0x1002")
        self.add_interface(MANAGEMENT, "eth0", "0x1003")
        self.route_by_default("eth0")
        self._add_cores()
        dax = "sys/devices/ndbus0/region0/dax0.0"
        self.write(f"{dax}/numa_node", 1)
        self.write(f"{dax}/size", 1 << 30)
        self.link("sys/bus/dax/devices/dax0.0", dax)
        self.write("dev/dax0.0", "")
        self.write("sbin/modprobe", MODPROBE)
        (self.root / "sbin/modprobe").chmod(0o755)
        self.write("run/weir-host.lock", "")

    def _add_cores(self):
        self.write(f"{CPUS}/online", "0-3")
        self.write(f"{CPUS}/isolated", "2-3")
        for core in range(4):
            self.write(f"{CPUS}/cpu{core}/cpufreq/scaling_governor", "powersave")
            self.write(f"{CPUS}/cpu{core}/topology/thread_siblings_list", core)
            self.link(f"{CPUS}/cpu{core}/node{core // 2}", f"{CPUS}/../node/node{core // 2}")
        for node, cores in enumerate(["0-1", "2-3"]):
            self.write(f"sys/devices/system/node/node{node}/cpulist", cores)
            self.write(f"{pages_of(node)}/nr_hugepages", 10)
            self.write(f"{pages_of(node)}/free_hugepages", 4)

    def write(self, path, line):
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        (self.root / path).write_text(f"{line}\n")

    def read(self, path):
        return (self.root / path).read_text().strip()

    def link(self, path, target):
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        (self.root / path).unlink(missing_ok=True)
        (self.root / path).symlink_to(self.root / target)

    def bind(self, device, driver):
        """What the kernel does when it is told to."""
        self.write(f"{PCI}/drivers/{driver}/bind", "")
        self.write(f"{PCI}/drivers/{driver}/unbind", "")
        self.link(f"{PCI}/devices/{device}/driver", f"{PCI}/drivers/{driver}")

    def add_device(self, device, kind, driver, group, node):
        for name, line in {"class": kind, "numa_node": node, "driver_override": "(null)"}.items():
            self.write(f"{PCI}/devices/{device}/{name}", line)
        self.bind(device, driver)
        self.link(f"sys/kernel/iommu_groups/{group}/devices/{device}", f"{PCI}/devices/{device}")
        self.link(f"{PCI}/devices/{device}/iommu_group", f"sys/kernel/iommu_groups/{group}")

    def add_interface(self, device, name, flags):
        self.write(f"sys/class/net/{name}/flags", flags)
        self.link(f"{PCI}/devices/{device}/net/{name}", f"sys/class/net/{name}")

    def route_by_default(self, name):
        self.write("proc/net/route", f"{ROUTES}{name}\t00000000\tFE6433C6\t0003\t0\t0\t0\t00000000")

    def edit_config(self, old, new):
        assert old in self.config.read_text()
        self.config.write_text(self.config.read_text().replace(old, new))

    def snapshot(self):
        files = (path for path in self.root.rglob("*") if path.is_file())
        return {path: (path.read_bytes(), path.stat().st_uid) for path in files}

    def weirctl(self, verb, *flags, status=0):
        """Only root can give a file away, so anybody else runs the node as themselves."""
        user = "nobody" if os.geteuid() == 0 else HOST.run("id", "-un").stdout.strip()
        flags = [*flags, *(["--user", user] if verb in ("check", "setup") else [])]
        command = ["host", verb, "--root", self.root, "--config", self.config, *flags]
        done = HOST.run(program("weirctl"), *command, check=False)
        assert status is None or done.returncode == status, done.stdout + done.stderr
        return done

    def findings(self, verdict):
        found = json.loads(self.weirctl("check", "--json", status=None).stdout)["findings"]
        return [
            f"{finding['subject']}: {finding['found']} -> {finding['remedy']}"
            for finding in found
            if finding["verdict"] == verdict
        ]
