"""
How fast a start replays the journal, against a journal with a quarter as much in it.

The rates are records a second, so a ratio of 1 means linear time. The time is all of opening the
node on one core: reading the file from the page cache, verifying it and rebuilding the store.
"""

import shutil

from bench.drive import drive, load
from bench.harness import BenchError, Finding, say

MIB = 1 << 20
JOURNAL_MB = 512
FILLED = 0.7  # any fuller, and cleaning would begin
TRIES = 3
OLDEST_KEY = 1 << 30
RECORD_OVERHEAD_BYTES = 48 + 20 + 16 + 4  # two headers, the key, and padding

# Each has its words, its value size, and how often a key is written.
CASES = {
    "small": ("32-byte values, each key set four times", 32, 4),
    "large": ("1 KB values, each key set four times", 1024, 4),
    "appends": ("32-byte appends to 128 values", 32, None),
}


def spells_of(case, records):
    _, value_bytes, writes_per_key = CASES[case]
    if writes_per_key is None:
        return [load(128), load(128, requests=records // 2, appends=1)]
    return [load(records // writes_per_key, requests=records, value_bytes=value_bytes)]


def measure(bench, case, journal_mb):
    say(f"filling a journal of {journal_mb} MB, and replaying it")
    record_bytes = RECORD_OVERHEAD_BYTES + CASES[case][1]
    records = int(journal_mb * MIB * FILLED / record_bytes)
    spells = spells_of(case, records)
    node = bench.weir(case, f"[journal]\nsize = {journal_mb}M\n[keyspace the:]\nmode = pinned")
    # A record that stays live keeps the cleaner from freeing those behind it.
    drive(node, load(OLDEST_KEY + 1, first_key=OLDEST_KEY, requests=1), *spells)
    starts = [drive(node, under=bench.on_server_core)[0] for _ in range(TRIES)]
    shutil.rmtree(node.data_dir)
    start = sorted(starts, key=lambda start: start["open_ns"])[TRIES // 2]
    items = 1 + spells[0]["keys"]
    if start["pinned_items"] != items:
        raise BenchError(f"{start['pinned_items']} of {items} items were recovered")
    seconds = start["open_ns"] / 1e9
    return {
        "ops_per_s": round(start["journal_bytes"] / record_bytes / seconds),
        "journal_mb": round(start["journal_bytes"] / 1e6),
        "mb_per_s": round(start["journal_bytes"] / 1e6 / seconds),
    }


def run(bench):
    for case, (words, _, _) in bench.chosen(CASES):
        peer, weir = (measure(bench, case, size) for size in (JOURNAL_MB // 4, JOURNAL_MB))
        setup = (
            f"{words}: {weir['journal_mb']} MB at {weir['mb_per_s']} MB a second, and "
            f"{peer['journal_mb']} MB at {peer['mb_per_s']}"
        )
        yield Finding(case, setup, weir, peer, "a quarter of it")
