"""What benchmarks share: a core for the server, one for the client, and honest measurements."""

import dataclasses
import os
import sys
from pathlib import Path

from support.loadgen import run_loadgen
from support.node import Node
from support.server import Memcached

# A million 16-byte keys with 32-byte values, read 95% of the time. Uniform choice is the harder
# case, since it leaves no hot keys in the processor's caches.
SMALL_ITEMS = {
    "workload": "ycsb-b",
    "distribution": "uniform",
    "keys": 1_000_000,
    "key_bytes": 16,
    "value_bytes": 32,
}
MEMORY_MB = 512
WARMUP_S = 1


class BenchError(Exception):
    """A measurement cannot be made, or cannot be trusted."""


@dataclasses.dataclass
class Comparison:
    """Two results of weir-loadgen, for the same work."""

    case: str
    setup: str
    weir: dict
    peer: dict
    peer_name: str = "memcached"
    more_figures: tuple = ()

    def row(self):
        row = {"case": self.case, "peer": self.peer_name}
        for figure in "ops_per_s", "p50_us", "p99_us", "busy", *self.more_figures:
            row |= {f"weir_{figure}": self.weir[figure], f"peer_{figure}": self.peer[figure]}
        ratio = self.weir["ops_per_s"] / self.peer["ops_per_s"]
        return row | {"ratio": round(ratio, 3), "setup": self.setup}


@dataclasses.dataclass
class Finding:
    """A case that is not two runs of weir-loadgen. `setup` says what was found, in words."""

    case: str
    setup: str
    weir: dict
    peer: dict
    peer_name: str = "memcached"

    def row(self):
        row = {"case": self.case, "peer": self.peer_name}
        for side, figures in ("weir", self.weir), ("peer", self.peer):
            row |= {f"{side}_{name}": value for name, value in figures.items()}
        ratio = self.weir["ops_per_s"] / self.peer["ops_per_s"]
        return row | {"ratio": round(ratio, 3), "setup": self.setup}


def say(text):
    print(f"bench: {text}", file=sys.stderr, flush=True)


def choose_cores():
    """For the server and the client: two threads of different physical cores, if there are such."""
    *others, server = sorted(os.sched_getaffinity(0))
    if not others:
        raise BenchError("a benchmark needs two cores: one for the server, one for the client")

    def siblings(core):
        path = Path(f"/sys/devices/system/cpu/cpu{core}/topology/thread_siblings_list")
        return path.read_text() if path.exists() else core

    apart = [core for core in others if siblings(core) != siblings(server)]
    return server, (apart or others)[-1]


class Bench:
    def __init__(self, folder, seconds, cases=(), traces=None):
        self.folder, self.seconds, self.cases, self.traces = folder, seconds, cases, traces
        self.server_core, self.client_core = choose_cores()
        self.on_server_core = ["taskset", "--cpu-list", self.server_core]
        # Takes the path of persistent memory on an ordinary file, which it does not make durable.
        self.on_cache_lines = ["env", "PMEM2_FORCE_GRANULARITY=CACHE_LINE"]

    def wants(self, *cases):
        """Whether any of them is to be measured."""
        return not self.cases or any(case in self.cases for case in cases)

    def chosen(self, cases):
        """The items of a dictionary of cases that are to be measured."""
        return [(case, details) for case, details in cases.items() if self.wants(case)]

    def weir(self, name, config="", prefix=(), **options):
        """A node with one worker, not yet started. Both its processes share the server's core."""
        node = Node(self.folder / name, prefix=[*prefix, *self.on_server_core], **options)
        node.configure(f"[node]\nworkers = 1\nmemory = {MEMORY_MB}M\n{config}")
        return node

    def memcached(self, *more_flags, kind=Memcached, **options):
        """One worker thread, with a hash table that need not grow, and no limit on a burst."""
        flags = ["-t", 1, "-m", MEMORY_MB, "-c", 1000, "-R", 1000, "-o", "hashpower=21"]
        return kind(*flags, *more_flags, prefix=self.on_server_core, **options)

    def measure(self, what, server, **flags):
        """Loads the keys, warms up and measures. A run with an error or a miss does not count."""
        say(f"measuring {what} for {self.seconds:g} s")
        result = run_loadgen(
            server,
            under=["taskset", "--cpu-list", self.client_core],
            seconds=self.seconds,
            warmup=min(WARMUP_S, self.seconds),
            quiet=True,
            **flags,
        )
        if result["status"] != 0:
            raise BenchError(f"{what}: the load generator failed:\n{result['log']}")
        if result["misses"] > 0 or result["ops"] == 0:
            raise BenchError(f"{what}: {result['misses']} misses in {result['ops']} operations")
        return result
