"""
Two workers against one, driven in-process: two cores leave none for a client.

Each rate includes making the requests and checking the replies, and no network.
"""

import statistics

from bench.drive import drive, load
from bench.harness import SMALL_ITEMS, Finding, say

KEYS = SMALL_ITEMS["keys"]
ROUNDS = 5  # of one worker and then two, so that a slow spell falls on both
PINNED = "[journal]\nsize = 1G\n[keyspace the:]\nmode = pinned"
CASES = {
    "uniform": ("reads of uniform keys", {}, ""),
    "zipfian": ("reads of keys by Zipf's law", {"zipfian": 1}, ""),
    "writes": ("sets of uniform keys", {"write_percent": 100}, ""),
    "zipfian-writes": ("sets of keys by Zipf's law", {"write_percent": 100, "zipfian": 1}, ""),
    "pinned-writes": ("journalled sets, on the cache-line path", {"write_percent": 100}, PINNED),
}


def median_rate(results):
    return {"ops_per_s": statistics.median(result["ops_per_s"] for result in results)}


def run(bench):
    for case, (setup, flags, config) in bench.chosen(CASES):
        say(f"measuring {setup} for {2 * bench.seconds:g} s")
        work = {"keys": KEYS} | flags
        timed = work | {"milliseconds": 1000 * bench.seconds / ROUNDS}
        rounds = [timed | {"workers": count} for count in (1, 2)] * ROUNDS
        node = bench.weir(case, f"workers = 2\n{config}")
        # An item's first three reads write to the index.
        warm_up = {"keys": KEYS, "in_order": 1, "requests": 3 * KEYS}
        results = drive(node, load(KEYS), warm_up, *rounds, under=bench.on_cache_lines)
        one, two = results[3::2], results[4::2]
        yield Finding(case, f"two workers: {setup}", median_rate(two), median_rate(one), "1 worker")
