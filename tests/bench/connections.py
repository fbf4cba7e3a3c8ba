"""
What idle connections cost on the DPDK port: memory for each, and the speed of the busy ones.

Memory is the growth of the server's resident set. That is all of it for Weir, while memcached's
connections also have sockets in the kernel, which are not counted. The clients are on kernel
sockets, which limit the speed of both servers.
"""

import dataclasses
import resource

from bench.harness import SMALL_ITEMS, Comparison, say
from support.crowd import Crowd
from support.network import Wire
from support.process import resident_bytes

IDLE = 50_000
SPARE_DESCRIPTORS = 1000
WORK = SMALL_ITEMS | {"keys": 10_000, "connections": 64, "pipeline": 1}


@dataclasses.dataclass
class MemoryComparison(Comparison):
    def row(self):
        row = super().row()
        for figure in "idle_connections", "bytes_per_connection":
            row |= {f"weir_{figure}": self.weir[figure], f"peer_{figure}": self.peer[figure]}
        return row


def measure(bench, name, server, pid, count):
    say(f"opening {count} connections to {name}")
    before = resident_bytes(pid)
    with Crowd(server, count):
        each = round((resident_bytes(pid) - before) / count)
        result = bench.measure(f"{name} beside them", server, **WORK)
    return result | {"idle_connections": count, "bytes_per_connection": each}


def run(bench):
    if not bench.wants("idle"):
        return
    _, descriptors = resource.getrlimit(resource.RLIMIT_NOFILE)
    count = min(IDLE, descriptors - SPARE_DESCRIPTORS)
    limit = "-c", count + SPARE_DESCRIPTORS
    with Wire() as wire, bench.memcached(*limit, network=wire, host=wire.KERNEL_IP) as server:
        peer = measure(bench, "memcached", server, server.process.pid, count)
    with Wire() as wire, bench.weir("idle", "[dpdk]\nidle_sleep = 0", wire=wire) as node:
        weir = measure(bench, "Weir", node.start(), node.dataplane_pid, IDLE)
    setup = (
        f"{weir['bytes_per_connection']} bytes for each of {IDLE} idle connections to Weir on "
        f"net_af_packet; {peer['bytes_per_connection']} bytes and a kernel socket for each of "
        f"{count} to memcached on loopback"
    )
    yield MemoryComparison("idle", setup, weir, peer)
