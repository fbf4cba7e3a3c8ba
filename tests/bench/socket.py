"""
The socket port against memcached: one core, 64 connections on loopback.

Pipelined reads use `mg`, which memcached answers in batches; it flushes each `get` by itself.
"""

from bench.harness import SMALL_ITEMS, Comparison
from support.certificates import Certificates
from support.server import GuardedMemcached

CASES = {
    "single": ("one `get` in flight on each connection", {"pipeline": 1}),
    "pipelined": ("32 `mg` in flight on each connection", {"pipeline": 32, "protocol": "meta"}),
}


def compare(bench, case, setup, flags, certificates=None):
    work, config, peer_flags = SMALL_ITEMS | {"connections": 64} | flags, "", ()
    if certificates:
        work["tls_ca"] = certificates.authority
        config, peer_flags = certificates.section(), certificates.memcached_flags()
    with bench.memcached(*peer_flags, kind=GuardedMemcached) as server:
        peer = bench.measure(f"memcached, {case}", server, **work)
    with bench.weir(case, config) as node:
        weir = bench.measure(f"Weir, {case}", node.start(), **work)
    return Comparison(case, f"both on loopback, {setup}", weir, peer)


def run(bench):
    for case, (setup, flags) in bench.chosen(CASES):
        yield compare(bench, case, setup, flags)
    for case, (setup, flags) in bench.chosen({f"{name}-tls": CASES[name] for name in CASES}):
        yield compare(bench, case, f"{setup}, under TLS", flags, Certificates(bench.folder / case))
