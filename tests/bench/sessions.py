"""
Two-key transfers as sessions, against the same transactions on MariaDB.

Both sides sync their log before they answer a commit, and both runs are checked.
"""

from bench.harness import MEMORY_MB, Comparison
from support.mariadb import MariaDB
from support.node import PINNED, WRITE_BACK

WORK = {"workload": "transfer", "audits": 0, "keys": 100_000, "connections": 64, "check": True}
JOURNAL_MB = 256

INNODB = [
    f"--innodb-buffer-pool-size={MEMORY_MB}M",
    f"--innodb-log-file-size={JOURNAL_MB}M",
    "--innodb-flush-log-at-trx-commit=1",
    "--innodb-flush-method=O_DIRECT",
    "--skip-log-bin",
    "--skip-performance-schema",
]
THREADING = {
    "threads": ["--thread-handling=one-thread-per-connection"],
    "pool": ["--thread-handling=pool-of-threads", "--thread-pool-size=8"],
}

# Each has the choice of keys, and the keyspace of Weir's accounts.
CASES = {
    "transfer": ("uniform", "pinned"),
    "zipfian": ("zipfian", "pinned"),
    "write-back": ("uniform", "write-back"),
}
KEYSPACES = {"pinned": (PINNED, "pin:"), "write-back": (WRITE_BACK, "user:")}


def measure_mariadb(bench, distribution):
    """Which way of threading is faster depends on the machine and the keys, so it gets both."""
    work = WORK | {"distribution": distribution, "protocol": "mysql"}
    results = []
    for name, flags in THREADING.items():
        folder = bench.folder / f"mariadb-{distribution}-{name}"
        with MariaDB(folder, *INNODB, *flags, prefix=bench.on_server_core) as server:
            results.append(bench.measure(f"MariaDB with {name}, {distribution}", server, **work))
    return max(results, key=lambda result: result["ops_per_s"])


def run(bench):
    peers = {}
    for case, (distribution, mode) in bench.chosen(CASES):
        if distribution not in peers:
            peers[distribution] = measure_mariadb(bench, distribution)
        config, prefix = KEYSPACES[mode]
        with bench.weir(case, f"{config}[journal]\nsize = {JOURNAL_MB}M") as node:
            work = WORK | {"distribution": distribution, "prefix": prefix}
            weir = bench.measure(f"Weir, {case}", node.start(), **work)
        peer = peers[distribution]
        setup = (
            f"{distribution} keys, {mode} on Weir; {weir['abort_rate']:.2%} of attempts aborted "
            f"on Weir, and {peer['abort_rate']:.2%} on MariaDB"
        )
        yield Comparison(case, setup, weir, peer, "mariadb", more_figures=("abort_rate",))
