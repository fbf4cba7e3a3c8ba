"""An emulated server with an IOMMU, and a spare NIC and an NVDIMM on its second NUMA node."""

import base64
import contextlib
import shutil
import socket
import subprocess

from support.client import Client
from support.network import free_port
from support.process import ROOT, wait_until

GUEST = ROOT / "build/vm/root"
PACKAGES = ROOT / "build/package"
PATIENCE_S = 1200  # there may be no KVM
PRINTED_MAX = 4000
NVDIMM_MIB = 128
OLD_CONTENTS = b"somebody's data."

# With restrict=on the guest reaches nothing, and only the forwarded port reaches the guest.
HARDWARE = """
    -nodefaults -display none -no-reboot -accel tcg,thread=multi -cpu max,la57=off
    -machine q35,nvdimm=on,nvdimm-persistence=mem-ctrl,kernel-irqchip=split
    -smp 4,sockets=2,cores=2 -m 2G,slots=2,maxmem=8G
    -device intel-iommu,intremap=on,caching-mode=on
    -object memory-backend-ram,id=m0,size=1G -numa node,memdev=m0,cpus=0-1
    -object memory-backend-ram,id=m1,size=1G -numa node,memdev=m1,cpus=2-3
    -object memory-backend-file,id=nv,share=on,mem-path=nvdimm.img,size={nvdimm_mib}M
    -device nvdimm,memdev=nv,node=1
    -drive file=disk.img,format=raw,if=none,id=disk,cache=unsafe
    -device virtio-blk-pci,drive=disk,addr=4
    -netdev user,id=management,restrict=on,ipv6=off,net=198.51.100.0/24,host=198.51.100.254
    -device virtio-net-pci,netdev=management,romfile=,addr=5
    -device pxb-pcie,id=far,bus_nr=0x3a,numa_node=1 -device pcie-root-port,id=bay,bus=far
    -netdev user,id=spare,restrict=on,ipv6=off,net=192.0.2.0/24,host=192.0.2.254,{forward}
    -device e1000e,netdev=spare,bus=bay,romfile=
    -serial file:console.log -serial unix:agent.sock,server=on
"""
# The kernel would take a slow emulator for broken hardware.
KERNEL_FLAGS = """
    root=/dev/vda rw console=ttyS0 quiet panic=-1 mitigations=off intel_iommu=on
    no_timer_check tsc=reliable nowatchdog rcupdate.rcu_cpu_stall_suppress=1
    isolcpus=managed_irq,domain,2,3 systemd.default_timeout_start_sec=1200
    systemd.wants=agent.service systemd.wants=systemd-networkd.service
    systemd.wants=systemd-networkd-wait-online.service systemd.getty_auto=no
    systemd.mask=getty.target systemd.mask=ndctl-monitor.service systemd.mask=iwpmd.service
"""


class Machine:
    """It has the packages in /root/build/package, and its NVDIMM is full of OLD_CONTENTS."""

    def __init__(self, folder):
        self.folder, self.process, self.port = folder, None, free_port()
        self.nvdimm = folder / "nvdimm.img"
        self.nvdimm.write_bytes(OLD_CONTENTS * ((NVDIMM_MIB << 20) // len(OLD_CONTENTS)))
        shutil.copytree(ROOT / "tests/vm/guest", GUEST, dirs_exist_ok=True)
        shutil.rmtree(GUEST / "root/build", ignore_errors=True)
        (GUEST / "root/build/package").mkdir(parents=True)
        for package in PACKAGES.glob("*.deb"):
            shutil.copy(package, GUEST / "root/build/package")
        subprocess.run(["mkfs.ext4", "-q", "-d", GUEST, folder / "disk.img", "3G"], check=True)

    def boot(self):
        """Returns once systemd has started all that it will."""
        forward = f"hostfwd=tcp:127.0.0.1:{self.port}-192.0.2.1:11211"
        command = [
            "qemu-system-x86_64",
            *HARDWARE.format(nvdimm_mib=NVDIMM_MIB, forward=forward).split(),
            *("-kernel", max(GUEST.glob("boot/vmlinuz-*"))),
            *("-initrd", max(GUEST.glob("boot/initrd.img-*"))),
            *("-append", " ".join(KERNEL_FLAGS.split())),
        ]
        self.process = subprocess.Popen(command, cwd=self.folder, stdin=subprocess.DEVNULL)
        self._agent = wait_until(self._connect, "QEMU to start")
        while (line := self._agent.readline()).strip() != b"ready":
            assert line, (self.folder / "console.log").read_text(errors="replace")
        self.run("systemctl is-system-running --wait", status=None)

    def _connect(self):
        assert self.process.poll() is None, "QEMU has exited"
        with socket.socket(socket.AF_UNIX) as line, contextlib.suppress(OSError):
            line.connect(str(self.folder / "agent.sock"))
            line.settimeout(PATIENCE_S)
            return line.makefile("rwb")

    def run(self, script, status=0):
        """Runs it in `bash -e` as root, and returns all that it prints."""
        self._agent.write(base64.b64encode(script.encode()) + b"\n")
        self._agent.flush()
        code, _, output = self._agent.readline().partition(b" ")
        printed = base64.b64decode(output).decode(errors="replace")
        print(f"# {script.strip()}\n{printed[-PRINTED_MAX:]}")
        assert status is None or int(code) == status, printed
        return printed.strip()

    def wait_for(self, script):
        self.run(f"until {script}; do sleep 1; done")

    def client(self):
        """A connection to the DPDK port, through QEMU's own TCP stack."""
        return Client(("127.0.0.1", self.port), timeout=PATIENCE_S)

    def kill(self):
        """The guest loses its memory, and whatever it had not written to its disk."""
        if self.process is not None:
            self.process.kill()
            self.process.wait()
