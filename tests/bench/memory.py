"""
What memory buys: the bytes that a small item costs, and the misses that a fixed amount leaves.

Traces are not part of the project. Name their folder with --traces; without it, only the
made-up workloads run. The rates here are those of one Python client, and say little.
"""

import itertools
import lzma
import random
import struct
import time

from bench.harness import SMALL_ITEMS, BenchError, Finding, say
from support.process import resident_bytes

MIB = 1 << 20
ITEMS = 4_000_000
ITEMS_MEMORY_MB = 1024

VALUE_BYTES = 20_000
REQUESTS_MAX = 1_000_000  # of a trace
MEMORY_MB_MIN = 32  # the least that Weir takes
BATCH = 16  # reads in one round trip

MADE_UP_KEYS = 30_000
MADE_UP_REQUESTS = 60_000
SMALLER_VALUE_BYTES = 2_000


def load_items(bench, name, server, pid):
    before = resident_bytes(pid)
    work = SMALL_ITEMS | {"keys": ITEMS, "connections": 4, "pipeline": 32}
    result = bench.measure(f"{name} with {ITEMS} items", server, **work)
    if server.stats()["curr_items"] != ITEMS:
        raise BenchError(f"{name} did not keep all {ITEMS} items")
    each = (resident_bytes(pid) - before) / ITEMS
    return {"ops_per_s": result["ops_per_s"], "bytes_per_item": round(each, 1)}


def compare_items(bench):
    with bench.memcached("-m", ITEMS_MEMORY_MB) as server:
        peer = load_items(bench, "memcached", server, server.process.pid)
    with bench.weir("items", f"memory = {ITEMS_MEMORY_MB}M") as node:
        weir = load_items(bench, "Weir", node.start(), node.dataplane_pid)
    setup = (
        f"{weir['bytes_per_item']} bytes an item against {peer['bytes_per_item']}, as the growth "
        f"of resident memory with {ITEMS:,} 16-byte keys and 32-byte values"
    )
    return Finding("items", setup, weir, peer)


def count_misses(client, keys, value_bytes):
    """Reads each key, and stores it after a miss. A key's repeats within a batch are hits."""
    tail = b" 0 0 %d\r\n%s\r\n" % (value_bytes, b"v" * value_bytes)
    misses = 0
    for start in range(0, len(keys), BATCH):
        batch = keys[start : start + BATCH]
        client.send(b"".join(b"mg %016d\r\n" % key for key in batch))
        missed = dict.fromkeys([key for key in batch if client.read_line() == b"EN"])
        client.send(b"".join(b"set %016d%s" % (key, tail) for key in missed))
        for _ in missed:
            client.read_line()
        misses += len(missed)
    return misses


def replay(server, phases):
    """Each phase is keys and a value size. Only the last one's misses count."""
    began = time.monotonic()
    with server.client() as client:
        misses = [count_misses(client, keys, value_bytes) for keys, value_bytes in phases]
    rate = sum(len(keys) for keys, _ in phases) / (time.monotonic() - began)
    return {"ops_per_s": round(rate), "miss_ratio": round(misses[-1] / len(phases[-1][0]), 4)}


def compare_misses(bench, case, workload, key_count, phases):
    memory_mb = max(MEMORY_MB_MIN, round(key_count / 10 * VALUE_BYTES / MIB))
    say(f"replaying {workload} in {memory_mb} MB")
    with bench.memcached("-m", memory_mb) as server:
        peer = replay(server, phases)
    with bench.weir(case, f"memory = {memory_mb}M") as node:
        weir = replay(node.start(), phases)
    setup = (
        f"{workload}, in {memory_mb} MB: a miss ratio of {weir['miss_ratio']} against "
        f"{peer['miss_ratio']}, or {weir['miss_ratio'] / peer['miss_ratio'] - 1:+.1%}"
    )
    return Finding(case, setup, weir, peer)


def read_trace(path):
    try:
        with (lzma.open if path.suffix == ".xz" else open)(path, "rb") as file:
            content = file.read(4 * REQUESTS_MAX)
    except (OSError, EOFError, lzma.LZMAError) as error:
        raise BenchError(f"cannot read the trace {path}: {error}") from error
    if not content or len(content) % 4 != 0:
        raise BenchError(f"{path} is not a trace: it must hold big-endian 32-bit keys")
    return struct.unpack(f">{len(content) // 4}I", content)


def zipfian(seed, first_key=0):
    weights = itertools.accumulate(rank**-0.99 for rank in range(1, MADE_UP_KEYS + 1))
    keys = range(first_key, first_key + MADE_UP_KEYS)
    return random.Random(seed).choices(keys, cum_weights=list(weights), k=MADE_UP_REQUESTS)


def read_traces(folder):
    if folder is None:
        say("neither --traces nor WEIR_TRACES names any traces, so `misses` is NOT measured")
        return {}
    paths = sorted([*folder.glob("*.trace"), *folder.glob("*.trace.xz")])
    if not paths:
        raise BenchError(f"{folder} holds no *.trace or *.trace.xz")
    return {path.name.partition(".trace")[0]: read_trace(path) for path in paths}


def run(bench):
    traces = read_traces(bench.traces) if bench.wants("misses") else {}
    if bench.wants("items"):
        yield compare_items(bench)
    for name, keys in traces.items():
        yield compare_misses(bench, "misses", name, len(set(keys)), [(keys, VALUE_BYTES)])

    warm_up = zipfian(1), VALUE_BYTES
    soon_after = zipfian(2)[: MADE_UP_KEYS // 10], VALUE_BYTES
    scan = range(MADE_UP_KEYS, 2 * MADE_UP_KEYS), VALUE_BYTES
    smaller = [(zipfian(seed, MADE_UP_KEYS), SMALLER_VALUE_BYTES) for seed in (3, 4)]
    for case, workload, phases in (
        ("steady", "Zipf's law", [warm_up, soon_after]),
        ("scan", "the same after a scan of ten times the memory", [warm_up, scan, soon_after]),
        ("shift", "new keys with values a tenth of the size", [warm_up, *smaller]),
    ):
        if bench.wants(case):
            yield compare_misses(bench, case, workload, MADE_UP_KEYS, phases)
