"""
Write-back into MariaDB, against Redis with `appendfsync always` and against MariaDB alone.

Every side has synced its log before it answers a write. Weir always drains meanwhile.
"""

import contextlib
import itertools
import os

from bench.harness import BenchError, Comparison, say
from support.loadgen import printed_for, rows_that_differ, statements_of
from support.mariadb import MariaDB
from support.process import wait_until
from support.redis import Redis
from support.tables import section

KEYS = 1_000_000
UPDATES = {"workload": "update", "distribution": "zipfian", "connections": 64, "pipeline": 32}
UPDATES |= {"keys": KEYS, "prefix": "row:", "key_bytes": 0, "value_bytes": 32}

# How each case differs from UPDATES.
AGAINST_REDIS = {
    "acknowledged": {},
    "uniform": {"distribution": "uniform"},
    "single": {"pipeline": 1},
}
AGAINST_MARIADB = {
    "sustained": {},
    "uniform-sustained": {"distribution": "uniform"},
    "single-sustained": {"pipeline": 1},
    "ycsb-a": {"workload": "ycsb-a"},
    "ycsb-b": {"workload": "ycsb-b"},
}

BG = {"members": 10_000, "connections": 64, "steps": 4}
BG_MIXES = ["bg-90", "bg-99", "bg-99.9"]
TPCC = {"workload": "tpcc", "warehouses": 1, "connections": 16}
# Each with the ending of its cases' names.
POLICIES = {"write-around": "-around", "write-through": "-through", "write-back": ""}

# Room for all that is acknowledged in a run, so that the drain never holds the clients back.
JOURNAL_MB_A_SECOND = 200
JOURNAL_MB_MAX = 8192
# When the drain is counted in, it is no harm if it does.
JOURNAL_MB = 256

INNODB = [
    "--innodb-buffer-pool-size=1G",
    "--innodb-log-file-size=1G",
    "--innodb-flush-log-at-trx-commit=1",
    "--innodb-flush-method=O_DIRECT",
    "--skip-log-bin",
    "--skip-performance-schema",
]
# It never stops to take a snapshot, or to rewrite its log.
REDIS = ["--appendonly", "yes", "--appendfsync", "always"]
REDIS += ["--save", "", "--auto-aof-rewrite-percentage", 0]


class Stage:
    """A MariaDB on one core, and the nodes that drain into it."""

    def __init__(self, bench, core):
        self.bench, self.numbers = bench, itertools.count(1)
        is_borrowed = core == bench.client_core
        self.cores = (
            f"core {bench.server_core} for Weir's two processes or the peer, "
            f"core {bench.client_core} for the client, "
            f"core {core}{' at idle priority' if is_borrowed else ''} for Weir's MariaDB"
        )
        prefix = ["taskset", "--cpu-list", core, *(["chrt", "--idle", 0] if is_borrowed else [])]
        self.folder = bench.folder / f"core-{core}"
        self.mariadb = MariaDB(self.folder, *INNODB, prefix=prefix)
        self.url = f"mysql://loadgen@{self.mariadb.endpoint}/loadgen"

    def close(self):
        self.mariadb.close()

    def sql(self, statement):
        with contextlib.closing(self.mariadb.connect("loadgen")) as connection:
            cursor = connection.cursor()
            cursor.execute(statement)
            return cursor.fetchall()

    @contextlib.contextmanager
    def node(self, config, journal_mb=JOURNAL_MB):
        config += section("database main", url=self.url) + section("journal", size=f"{journal_mb}M")
        with self.bench.weir(self.folder / f"node-{next(self.numbers)}", config) as node:
            yield node.start()
        (node.data_dir / "journal").unlink()

    def node_with_rows(self, mode, **options):
        if not self.sql("SELECT 1 FROM accounts LIMIT 1"):
            say(f"loading {KEYS:,} rows")
            self.sql(f"INSERT INTO accounts SELECT seq, MD5(seq) FROM seq_0_to_{KEYS - 1}")
        table = {"table": "accounts", "key_column": "id", "value_column": "value"}
        return self.node(section("keyspace row:", mode=mode, database="main", **table), **options)

    def node_with_statements(self, workload):
        for table in printed_for(workload, "schema").split(";")[:-1]:
            self.sql(table)
        return self.node(statements_of(workload))

    def measure(self, what, server, **work):
        """No side is left with the purging of another's old row versions."""
        unpurged = "SHOW STATUS LIKE 'Innodb_history_list_length'"
        wait_until(lambda: int(self.sql(unpurged)[0][1]) < 100, "MariaDB to come to rest")
        # With a seed that was used before, an update could find its value there, and write nothing.
        return self.bench.measure(what, server, seed=next(self.numbers), **work)

    def measure_alone(self, case, work):
        return self.measure(
            f"MariaDB, {case}", self.mariadb, protocol="mysql", no_load=True, **work
        )

    def compare(self, case, setup, weir, peer, peer_name="mariadb", more=()):
        return Comparison(case, f"{setup}; {self.cores}", weir, peer, peer_name, more)


def rated_by(figure, result):
    return result | {"ops_per_s": result[figure]}


def describe(work):
    return (
        f"{work['workload']} on {work['distribution']} keys, with {work['pipeline']} in flight on "
        f"each of {work['connections']} connections"
    )


def against_redis(stage):
    """Each case has a new node, since the one before leaves a backlog."""
    bench = stage.bench
    journal_mb = min(JOURNAL_MB + round(JOURNAL_MB_A_SECOND * bench.seconds), JOURNAL_MB_MAX)
    with Redis(bench.folder / "redis", *REDIS, prefix=bench.on_server_core) as redis:
        for number, (case, changes) in enumerate(bench.chosen(AGAINST_REDIS)):
            work = UPDATES | changes
            peer = bench.measure(
                f"Redis, {case}", redis, protocol="redis", no_load=number > 0, **work
            )
            with stage.node_with_rows("write-back", journal_mb=journal_mb) as node:
                weir = bench.measure(f"Weir, {case}", node, seed=next(stage.numbers), **work)
                backlog_mb = int(node.stats()["drain_backlog_bytes"]) >> 20
            setup = f"{describe(work)}, as acknowledged, leaving a backlog of {backlog_mb} MB"
            yield stage.compare(case, setup, weir, peer, "redis")


def check_table(stage, node):
    """The load generator has just seen that the node serves the last values."""
    say("comparing the table with the last values")
    rows = stage.sql("SELECT id, value FROM accounts")
    differing = rows_that_differ(node, UPDATES["prefix"], rows)
    if differing or len(rows) != KEYS:
        raise BenchError(f"the table has {len(rows)} rows, and {len(differing)} of them are wrong")


def against_mariadb(stage):
    """The first case is checked. No other run can read such values, so the second loads anew."""
    with stage.node_with_rows("write-back") as node:
        for number, (case, changes) in enumerate(stage.bench.chosen(AGAINST_MARIADB)):
            work = UPDATES | changes
            start = {"check": number == 0, "no_load": number > 1}
            weir = stage.measure(f"Weir, {case}", node, drain=True, **work | start)
            if number == 0:
                check_table(stage, node)
            setup = (
                f"{describe(work)}, with {weir['drain_seconds']:.1f} s of draining counted in "
                f"({weir['ops_per_s']:,.0f} a second without)"
            )
            peer = stage.measure_alone(case, work)
            yield stage.compare(case, setup, rated_by("sustained_ops_per_s", weir), peer)


def write_through(stage):
    with stage.node_with_rows("write-through") as node:
        weir = stage.measure("Weir, write-through", node, no_load=True, **UPDATES)
    peer = stage.measure_alone("write-through", UPDATES)
    yield stage.compare("write-through", describe(UPDATES), weir, peer)


def cases_of(workload):
    return [workload + ending for ending in POLICIES.values()]


def under_each_policy(stage, node, work, policies):
    """On the same tables in turn. The last run checks what all of them have left."""
    results = {}
    for policy in ["database", *policies]:
        with node.client() as client:
            client.ask("flush_all")
        flags = {"policy": policy, "no_load": bool(results), "check": policy == policies[-1]}
        what = f"{work['workload']}, {policy}"
        results[policy] = stage.measure(what, node, database=stage.url, **work | flags)
    return results.pop("database"), results


def bg(stage):
    with stage.node_with_statements("bg-90") as node:
        for mix in BG_MIXES:
            policies = [name for name, end in POLICIES.items() if stage.bench.wants(mix + end)]
            if not policies:
                continue
            peer, results = under_each_policy(stage, node, BG | {"workload": mix}, policies)
            for policy, weir in reversed(results.items()):
                setup = (
                    f"{policy}; the best rate with 95% in 100 ms, which Weir had with "
                    f"{weir['soar_connections']} clients and MariaDB with "
                    f"{peer['soar_connections']}"
                )
                if policy == "write-back":
                    setup += f"; the backlog then drained in {weir['drain_seconds']:.1f} s"
                sides = rated_by("soar", weir), rated_by("soar", peer)
                yield stage.compare(mix + POLICIES[policy], setup, *sides)


def tpcc(stage):
    def compare(case, how, weir):
        setup = f"{how}; {weir['tpmc']:,.0f} tpmC against {peer['tpmc']:,.0f}"
        return stage.compare(case, setup, weir, peer, more=("tpmc",))

    wants = stage.bench.wants
    policies = [name for name, end in POLICIES.items() if wants(f"tpcc{end}")]
    if wants("tpcc-sustained") and "write-back" not in policies:
        policies.append("write-back")
    with stage.node_with_statements("tpcc") as node:
        peer, results = under_each_policy(stage, node, TPCC, policies)
    for policy, weir in reversed(results.items()):
        if wants(case := "tpcc" + POLICIES[policy]):
            yield compare(case, f"{policy}, as acknowledged", weir)
    if wants("tpcc-sustained"):
        weir = results["write-back"]
        yield compare(
            "tpcc-sustained",
            f"write-back, with {weir['drain_seconds']:.1f} s of draining counted in",
            rated_by("sustained_ops_per_s", weir) | {"tpmc": weir["sustained_tpmc"]},
        )


def run(bench):
    if bench.wants(*AGAINST_REDIS):
        # Redis has no database to feed, so Weir's gets a third core or the client's idle time.
        spare = sorted(os.sched_getaffinity(0) - {bench.server_core, bench.client_core})
        with contextlib.closing(Stage(bench, spare[0] if spare else bench.client_core)) as stage:
            yield from against_redis(stage)

    parts = {
        against_mariadb: AGAINST_MARIADB,
        write_through: ["write-through"],
        bg: [case for mix in BG_MIXES for case in cases_of(mix)],
        tpcc: [*cases_of("tpcc"), "tpcc-sustained"],
    }
    if chosen := [part for part, cases in parts.items() if bench.wants(*cases)]:
        # Weir and its MariaDB together get what MariaDB alone gets.
        with contextlib.closing(Stage(bench, bench.server_core)) as stage:
            for part in chosen:
                yield from part(stage)
