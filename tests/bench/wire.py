"""
The DPDK port against memcached: one core, 256 connections, one request in flight on each.

The client is always the DPDK load generator, and memcached is always on a veth. So only the case
`veth` has the same link on both sides; `memif` shows Weir on a link with no kernel in it.
"""

import os

from bench.harness import SMALL_ITEMS, Comparison, say
from support.network import Wire

WORK = SMALL_ITEMS | {"connections": 256, "pipeline": 1}


def measure_memcached(bench, driver):
    with Wire() as wire, bench.memcached(network=wire, host=wire.KERNEL_IP) as server:
        client = {"device": wire.device(driver), "address": f"{wire.DPDK_IP}/24"}
        return bench.measure("memcached on a veth", server, **WORK, **client)


def measure_weir(bench, case, wire, server_device, client_device):
    """The client takes the kernel's place, and its address."""
    wire.run("ip", "address", "flush", "dev", wire.KERNEL_END)
    with bench.weir(case, f"[dpdk]\ndevice = {server_device}\nidle_sleep = 0", wire=wire) as node:
        client = {"device": client_device, "address": f"{wire.KERNEL_IP}/24"}
        return bench.measure(f"Weir on a {case}", node.start(), **WORK, **client)


def run(bench):
    driver = "af_xdp" if os.geteuid() == 0 else "af_packet"
    if driver != "af_xdp":
        say("net_af_xdp needs root, so the veth is driven by the slower net_af_packet")
    peer = measure_memcached(bench, driver)
    peer_setup = f"memcached on a veth, its client on net_{driver}"

    with Wire() as wire:
        memif = f"net_memif0,socket={bench.folder}/memif,role="
        weir = measure_weir(bench, "memif", wire, memif + "server", memif + "client")
    yield Comparison("memif", f"Weir and its client on net_memif; {peer_setup}", weir, peer)

    with Wire() as wire:
        ends = wire.device(driver), wire.device(driver, wire.KERNEL_END)
        weir = measure_weir(bench, "veth", wire, *ends)
    setup = f"Weir and its client on a veth with net_{driver}; {peer_setup}"
    yield Comparison("veth", setup, weir, peer)
