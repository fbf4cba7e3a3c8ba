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

# Each has the choice of keys, and the keyspace of Weir's accounts.
CASES = {
    "transfer": ("uniform", "pinned"),
    "zipfian": ("zipfian", "pinned"),
    "write-back": ("uniform", "write-back"),
}
KEYSPACES = {"pinned": (PINNED, "pin:"), "write-back": (WRITE_BACK, "user:")}


def measure_mariadb(bench, distribution):
    folder = bench.folder / f"mariadb-{distribution}"
    with MariaDB(folder, *INNODB, prefix=bench.on_server_core) as server:
        work = WORK | {"distribution": distribution, "protocol": "mysql"}
        return bench.measure(f"MariaDB, {distribution}", server, **work)


def run(bench):
    peers = {}
    for case, (distribution, mode) in CASES.items():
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
