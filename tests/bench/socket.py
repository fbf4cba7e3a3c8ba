"""
The socket port against memcached: one core, 64 connections on loopback.

Pipelined reads use `mg`, which memcached answers in batches; it flushes each `get` by itself.
"""

from bench.harness import SMALL_ITEMS, Comparison

CASES = {
    "single": ("one `get` in flight on each connection", {"pipeline": 1}),
    "pipelined": ("32 `mg` in flight on each connection", {"pipeline": 32, "protocol": "meta"}),
}


def run(bench):
    for case, (setup, flags) in bench.chosen(CASES):
        work = SMALL_ITEMS | {"connections": 64} | flags
        with bench.memcached() as server:
            peer = bench.measure(f"memcached, {case}", server, **work)
        with bench.weir(case) as node:
            weir = bench.measure(f"Weir, {case}", node.start(), **work)
        yield Comparison(case, f"both on loopback, {setup}", weir, peer)
