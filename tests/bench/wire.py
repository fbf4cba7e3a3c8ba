"""
The DPDK port against memcached: one core, 256 connections, one request in flight on each.

The client is always the DPDK load generator, and memcached is always on a veth. So only the case
`veth` has the same link on both sides; `memif` shows Weir on a link with no kernel in it.
"""

import functools
import os

from bench import latency
from bench.harness import SMALL_ITEMS, Comparison, say
from support.network import Wire

WORK = SMALL_ITEMS | {"connections": 256, "pipeline": 1}
LARGE = {"value_bytes": 1024, "keys": 250_000}
HALF_WRITES = {"workload": "ycsb-a"}
PINNED = "[journal]\nsize = 1G\n[keyspace key:]\nmode = pinned"
# "VALUE key 0 1024", "END" and three line ends. Headers and the replies to sets do not count.
LARGE_REPLY_BYTES = 1024 + 38


def measure_memcached(bench, driver, **work):
    with Wire() as wire, bench.memcached(network=wire, host=wire.KERNEL_IP) as server:
        client = {"device": wire.device(driver), "address": f"{wire.DPDK_IP}/24"}
        return bench.measure("memcached on a veth", server, **WORK | work, **client)


def measure_weir(bench, case, wire, devices, config="", **work):
    """The client takes the kernel's place, and its address."""
    wire.run("ip", "address", "flush", "dev", wire.KERNEL_END)
    config += f"\n[dpdk]\ndevice = {devices[0]}\nidle_sleep = 0"
    with bench.weir(case, config, prefix=bench.on_cache_lines, wire=wire) as node:
        client = {"device": devices[1], "address": f"{wire.KERNEL_IP}/24"}
        return bench.measure(f"Weir, {case}", node.start(), **WORK | work, **client)


def measure_on_memif(bench, case, config="", **work):
    memif = f"net_memif0,socket={bench.folder}/memif,role="
    # Without copying, the client is less often the limit. Only a memif client can do without.
    ends = memif + "server", memif + "client,zero-copy=yes,rsize=9"
    with Wire() as wire:
        return measure_weir(bench, case, wire, ends, config, **work)


def measure_on_veth(bench, case, driver, **work):
    with Wire() as wire:
        ends = wire.device(driver), wire.device(driver, wire.KERNEL_END)
        return measure_weir(bench, case, wire, ends, **work)


def choose_driver():
    if os.geteuid() == 0:
        return "af_xdp"
    say("net_af_xdp needs root, so the veth is driven by the slower net_af_packet")
    return "af_packet"


def peer_setup(driver):
    return f"memcached on a veth, its client on net_{driver}"


def compare_small(bench, driver):
    peer = measure_memcached(bench, driver)
    if bench.wants("memif"):
        setup = f"Weir and its client on net_memif; {peer_setup(driver)}"
        yield Comparison("memif", setup, measure_on_memif(bench, "memif"), peer)
    if bench.wants("veth"):
        setup = f"Weir and its client on a veth with net_{driver}; {peer_setup(driver)}"
        yield Comparison("veth", setup, measure_on_veth(bench, "veth", driver), peer)


def compare_large(bench, driver):
    peer = measure_memcached(bench, driver, **LARGE)
    weir = measure_on_memif(bench, "memif-1k", **LARGE)
    for side in weir, peer:
        hits_per_s = side["ops_per_s"] * side["reads"] / side["ops"]
        side["gbit_per_s"] = round(hits_per_s * LARGE_REPLY_BYTES * 8 / 1e9, 2)
    setup = (
        f"1 KB values on net_memif: {weir['gbit_per_s']} Gbit/s of replies; {peer_setup(driver)}"
    )
    return Comparison("memif-1k", setup, weir, peer, more_figures=("gbit_per_s",))


def compare_pinned(bench):
    peer = measure_on_memif(bench, "memif-cache", **HALF_WRITES)
    weir = measure_on_memif(bench, "memif-pinned", PINNED, **HALF_WRITES)
    setup = "half writes on net_memif, to a journal on the cache-line path in ordinary memory"
    return Comparison("memif-pinned", setup, weir, peer, "Weir's cache keyspace")


def run(bench):
    driver = choose_driver()
    if bench.wants("memif", "veth"):
        yield from compare_small(bench, driver)
    if bench.wants("memif-1k"):
        yield compare_large(bench, driver)
    if bench.wants("memif-pinned"):
        yield compare_pinned(bench)
    if bench.wants("latency"):
        yield latency.compare(
            f"a veth with net_{driver}",
            functools.partial(measure_on_veth, bench, "latency", driver),
            functools.partial(measure_memcached, bench, driver),
        )
