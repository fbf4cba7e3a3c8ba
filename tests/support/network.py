"""Where programs and sockets live: on the host's loopback, or on a wire in a private namespace."""

import contextlib
import os
import random
import socket
import subprocess
import sys
from pathlib import Path

from support.process import DEADLINE_S

# Below the range from which the kernel picks clients' ports, so that none takes a stopped node's.
SERVER_PORTS = range(12000, 32000)


def free_port():
    """A port that is free for both TCP and UDP."""
    while True:
        port = random.SystemRandom().choice(SERVER_PORTS)
        with (
            socket.socket() as tcp,
            socket.socket(type=socket.SOCK_DGRAM) as udp,
            contextlib.suppress(OSError),
        ):
            tcp.bind(("127.0.0.1", port))
            udp.bind(("127.0.0.1", port))
            return port


class Network:
    """The host's own network. A Wire has the same methods."""

    def command(self, *arguments):
        """The command line that runs a program in this network."""
        return [str(argument) for argument in arguments]

    def socket(self, family=socket.AF_INET, kind=socket.SOCK_STREAM, protocol=0):
        return socket.socket(family, kind, protocol)

    def run(self, *arguments, check=True, timeout=DEADLINE_S, **options):
        """Runs a program to its end, and returns its status and its output as text."""
        command = self.command(*arguments)
        result = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
        if check and result.returncode != 0:
            raise RuntimeError(
                f"{' '.join(command)}: status {result.returncode}\n{result.stdout}{result.stderr}"
            )
        return result


HOST = Network()


class NamespaceError(Exception):
    """The system does not allow a private network namespace with a veth pair."""


class Wire(Network):
    """
    A veth pair in a private network namespace, made as root or not. The kernel has KERNEL_IP on
    KERNEL_END, and a DPDK port takes DPDK_IP on DPDK_END. Nothing here can reach the host.
    """

    DPDK_END = "dpdk0"
    DPDK_IP = "192.0.2.1"
    KERNEL_END = "kernel0"
    KERNEL_IP = "192.0.2.2"

    def __init__(self, mtu=1500):
        self._as_root = os.geteuid() == 0
        self._start_holder()
        try:
            self._lay(mtu)
        except RuntimeError as error:
            self.close()
            raise NamespaceError(str(error).splitlines()[-1]) from error

    def _start_holder(self):
        self._holder_socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        user = [] if self._as_root else ["--user", "--map-root-user"]
        holder = Path(__file__).with_name("namespace_holder.py")
        with theirs:
            self._holder = subprocess.Popen(
                ["unshare", *user, "--net", sys.executable, "-I", holder],
                stdin=theirs,
                stderr=subprocess.PIPE,
                text=True,
                process_group=0,
            )
        if not self._holder_socket.recv(16):
            self._holder_socket.close()
            raise NamespaceError(self._holder.communicate()[1].strip())

    def _lay(self, mtu):
        commands = f"""
            link set lo up
            link add {self.DPDK_END} mtu {mtu} type veth peer name {self.KERNEL_END} mtu {mtu}
            link set {self.DPDK_END} arp off addrgenmode none
            link set {self.KERNEL_END} addrgenmode none
            address add {self.KERNEL_IP}/24 dev {self.KERNEL_END}
            link set {self.DPDK_END} up
            link set {self.KERNEL_END} up
        """
        self.run("ip", "-batch", "-", input=commands)
        # Otherwise the kernel leaves checksums and segmentation to hardware that is not there.
        self.run("ethtool", "--offload", self.KERNEL_END, "tx", "off")

    @property
    def pid(self):
        """Names the namespace, as in `ip link set DEVICE netns PID`."""
        return self._holder.pid

    def command(self, *arguments):
        user = [] if self._as_root else ["--user", "--preserve-credentials"]
        return super().command("nsenter", "--target", self._holder.pid, *user, "--net", *arguments)

    def socket(self, family=socket.AF_INET, kind=socket.SOCK_STREAM, protocol=0):
        self._holder_socket.send(b"%d %d %d" % (family, kind, protocol))
        message, descriptors, _, _ = socket.recv_fds(self._holder_socket, 256, 1)
        if not descriptors:
            raise OSError(f"no socket from the namespace: {message.decode()}")
        os.set_inheritable(descriptors[0], False)
        return socket.socket(family, kind, protocol, fileno=descriptors[0])

    def device(self, driver="af_packet", end=DPDK_END):
        """The DPDK device for one end. af_packet works for any user; af_xdp needs root."""
        return f"net_{driver}0,iface={end}"

    def close(self):
        self._holder_socket.close()
        self._holder.communicate()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
