"""
What ten times the keys or the connections costs, and the longest turn while the store is busy.

The first two cases are `wire`'s `memif`. The others drive one worker in-process with 64 writes a
turn, and time each turn by the thread's own clock. Their peer is the same writes with no such work.
"""

from bench import wire
from bench.drive import drive, load
from bench.harness import BenchError, Comparison, Finding, say

KEYS = wire.WORK["keys"]
SIZES = "keys", "connections"
CHORES = "index", "eviction", "expiry", "cleaning"
MEMORY = "memory = 1G\n"
PINNED = "[journal]\nsize = 512M\n[keyspace the:]\nmode = pinned"


def compare_sizes(bench):
    usual = wire.measure_on_memif(bench, "usual", MEMORY)
    for case in filter(bench.wants, SIZES):
        count = 10 * wire.WORK[case]
        grown = wire.measure_on_memif(bench, case, MEMORY, **{case: count})
        yield Comparison(case, f"{count:,} {case} on net_memif", grown, usual, "a tenth of them")


def time_turns(bench, case, config, *spells):
    """Returns the result of the last spell."""
    say(f"timing turns: {case}")
    node = bench.weir(case, "prefault = yes\n" + config)
    *before, last = spells
    return drive(node, *before, last | {"times_turns": 1}, under=bench.on_cache_lines)[-1]


def compare_turns(bench):
    def writes(keys, seconds=bench.seconds):
        return {"keys": keys, "write_percent": 100, "milliseconds": 1000 * seconds}

    full = 3 * KEYS  # of 256M
    use_all = {"keys": full, "in_order": 1, "requests": full}
    quiet = time_turns(bench, "overwrites", "", load(KEYS), writes(KEYS))
    for case, proof, config, spells in (
        ("index", "turns", "", [load(5 * KEYS)]),
        ("eviction", "evictions", "memory = 256M", [load(full), use_all, writes(100 * KEYS)]),
        ("expiry", "reclaimed", "", [load(2 * KEYS, ttl_s=2), writes(1000, 2 + bench.seconds)]),
        ("cleaning", "journal_copied_bytes", PINNED, [load(KEYS, requests=4 * KEYS), writes(KEYS)]),
    ):
        if not bench.wants(case):
            continue
        busy = time_turns(bench, case, config, *spells)
        if busy[proof] == 0:
            raise BenchError(f"the case {case} met none; give it more --seconds")
        setup = (
            f"the longest of {busy['turns']:,} turns took {busy['longest_turn_ns'] // 1000} us, "
            f"{busy['turns_over_1ms']} took over 1 ms, and 99.9% were within "
            f"{busy['p999_turn_ns'] // 1000} us; the peer's longest took "
            f"{quiet['longest_turn_ns'] // 1000} us"
        )
        yield Finding(case, setup, busy, quiet, "overwrites")


def run(bench):
    if bench.wants(*SIZES):
        yield from compare_sizes(bench)
    if bench.wants(*CHORES):
        yield from compare_turns(bench)
