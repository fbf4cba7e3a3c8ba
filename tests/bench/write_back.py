"""
Write-back into MariaDB, against Redis with `appendfsync always` and against MariaDB alone.

Every side has synced its log before it answers a write. Weir always drains meanwhile.
"""

import contextlib
import functools
import os

from bench.harness import BenchError, Comparison, say
from support.loadgen import printed_for, rows_that_differ
from support.mariadb import MariaDB
from support.process import wait_until
from support.redis import Redis
from support.tables import section

KEYS = 1_000_000
UPDATES = {"workload": "update", "distribution": "zipfian", "connections": 64, "pipeline": 32}
UPDATES |= {"keys": KEYS, "prefix": "row:", "key_bytes": 0, "value_bytes": 32}
BG = {"members": 10_000, "connections": 64, "steps": 4}
TPCC = {"workload": "tpcc", "warehouses": 2, "connections": 16}
POLICIES = ["write-around", "write-through", "write-back"]

# For each second of a run, so that a full journal never holds the clients back.
JOURNAL_MB_A_SECOND = 200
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
    """The servers of a run. A MariaDB is started when a case first needs it."""

    def __init__(self, bench, stack):
        self.bench, self.stack, self.count = bench, stack, 0
        self.is_shared = None

    def new_name(self):
        self.count += 1
        return f"server-{self.count}"

    def place_database(self, is_shared):
        """On Weir's core. Or else on a third core, or failing that in the client's idle time."""
        if is_shared == self.is_shared:
            return
        self.stack.close()
        server, client = self.bench.server_core, self.bench.client_core
        spare = sorted(os.sched_getaffinity(0) - {server, client})
        core = server if is_shared else spare[0] if spare else client
        prefix = ["taskset", "--cpu-list", core, *(["chrt", "--idle", 0] if core == client else [])]
        self.cores = (
            f"core {server} for Weir's two processes or the peer, core {client} for the client, "
            f"core {core}{' at idle priority' if core == client else ''} for Weir's MariaDB"
        )
        folder = self.bench.folder / self.new_name()
        self.mariadb = self.stack.enter_context(MariaDB(folder, *INNODB, prefix=prefix))
        self.url = f"mysql://loadgen@{self.mariadb.endpoint}/loadgen"
        self.sql(f"INSERT INTO accounts SELECT seq, MD5(seq) FROM seq_0_to_{KEYS - 1}")
        self.is_shared = is_shared

    def sql(self, statement):
        with contextlib.closing(self.mariadb.connect("loadgen")) as connection:
            cursor = connection.cursor()
            cursor.execute(statement)
            return cursor.fetchall()

    def weir(self, config):
        megabytes = round(JOURNAL_MB_A_SECOND * (self.bench.seconds + 1))
        config += section("database main", url=self.url) + section("journal", size=f"{megabytes}M")
        return self.bench.weir(self.new_name(), config)

    def weir_with_rows(self, mode):
        table = {"table": "accounts", "key_column": "id", "value_column": "value"}
        return self.weir(section("keyspace row:", mode=mode, database="main", **table))

    def weir_with_statements(self, workload):
        for table in printed_for(workload, "schema").split(";")[:-1]:
            self.sql(table)
        return self.weir(printed_for(workload, "statements").replace("\n    ", " "))

    def measure(self, what, server, **work):
        """No side is left with the purging of another's old row versions."""
        unpurged = "SHOW STATUS LIKE 'Innodb_history_list_length'"
        wait_until(lambda: int(self.sql(unpurged)[0][1]) < 100, "MariaDB to come to rest")
        return self.bench.measure(what, server, **work)

    def compare(self, case, setup, weir, peer, peer_name="mariadb", more=()):
        return Comparison(case, f"{setup}; {self.cores}", weir, peer, peer_name, more)


def rated_by(figure, result):
    return result | {"ops_per_s": result[figure]}


def describe(work):
    return (
        f"{work['workload']} on {work['distribution']} keys, with {work['pipeline']} in flight on "
        f"each of {work['connections']} connections"
    )


def against_redis(stage, case, **changes):
    work = UPDATES | changes
    stage.place_database(is_shared=False)
    folder = stage.bench.folder / stage.new_name()
    with Redis(folder, *REDIS, prefix=stage.bench.on_server_core) as redis:
        peer = stage.measure(f"Redis, {case}", redis, protocol="redis", **work)
    with stage.weir_with_rows("write-back") as node:
        weir = stage.measure(f"Weir, {case}", node.start(), **work)
    yield stage.compare(case, f"{describe(work)}, as acknowledged", weir, peer, "redis")


def check_table(stage, node):
    """The load generator has just seen that the node serves the last values."""
    say("comparing the table with the last values")
    rows = stage.sql("SELECT id, value FROM accounts")
    differing = rows_that_differ(node, UPDATES["prefix"], rows)
    if differing or len(rows) != KEYS:
        raise BenchError(f"the table has {len(rows)} rows, and {len(differing)} of them are wrong")


def against_mariadb(stage, case, mode="write-back", check=False, **changes):
    work = UPDATES | changes
    stage.place_database(is_shared=True)
    with stage.weir_with_rows(mode) as node:
        weir = stage.measure(f"Weir, {case}", node.start(), drain=True, check=check, **work)
        if check:
            check_table(stage, node)
    work |= {"protocol": "mysql", "no_load": True}
    peer = stage.measure(f"MariaDB, {case}", stage.mariadb, **work)
    setup = (
        f"{describe(work)}, {mode}, with {weir['drain_seconds']:.1f} s of draining counted in "
        f"({weir['ops_per_s']:,.0f} a second without)"
    )
    yield stage.compare(case, setup, rated_by("sustained_ops_per_s", weir), peer)


def under_each_policy(stage, work):
    """On the same tables in turn. The last run checks what all of them have left."""
    stage.place_database(is_shared=True)
    work = work | {"database": stage.url}
    results = {}
    with stage.weir_with_statements(work["workload"]) as node:
        node.start()
        for policy in ["database", *POLICIES]:
            with node.client() as client:
                client.ask("flush_all")
            flags = {"policy": policy, "no_load": bool(results), "check": policy == POLICIES[-1]}
            results[policy] = stage.measure(f"{work['workload']}, {policy}", node, **work | flags)
    return results


def suffix(policy):
    return "" if policy == "write-back" else policy.removeprefix("write")


def bg(stage, case):
    results = under_each_policy(stage, BG | {"workload": case})
    peer = results["database"]
    for policy in reversed(POLICIES):
        weir = results[policy]
        setup = (
            f"{policy}; the best rate with 95% in 100 ms, which Weir had with "
            f"{weir['soar_connections']} clients and MariaDB with {peer['soar_connections']}"
        )
        if policy == "write-back":
            setup += f"; the backlog drained in {weir['drain_seconds']:.1f} s"
        yield stage.compare(
            case + suffix(policy), setup, *(rated_by("soar", r) for r in (weir, peer))
        )


def tpcc(stage, case):
    results = under_each_policy(stage, TPCC)
    peer = results["database"]

    def compare(name, how, weir):
        setup = f"{how}; {weir['tpmc']:,.0f} tpmC against {peer['tpmc']:,.0f}"
        return stage.compare(name, setup, weir, peer, more=("tpmc",))

    for policy in reversed(POLICIES):
        yield compare(case + suffix(policy), f"{policy}, as acknowledged", results[policy])
    weir = results["write-back"]
    yield compare(
        f"{case}-sustained",
        f"write-back, with {weir['drain_seconds']:.1f} s of draining counted in",
        rated_by("sustained_ops_per_s", weir) | {"tpmc": weir["sustained_tpmc"]},
    )


CASES = {
    "acknowledged": against_redis,
    "uniform": functools.partial(against_redis, distribution="uniform"),
    "single": functools.partial(against_redis, pipeline=1),
    "sustained": functools.partial(against_mariadb, check=True),
    "uniform-sustained": functools.partial(against_mariadb, distribution="uniform"),
    "single-sustained": functools.partial(against_mariadb, pipeline=1),
    "write-through": functools.partial(against_mariadb, mode="write-through", no_load=True),
    "ycsb-a": functools.partial(against_mariadb, workload="ycsb-a"),
    "ycsb-b": functools.partial(against_mariadb, workload="ycsb-b"),
    "bg-90": bg,
    "bg-99": bg,
    "bg-99.9": bg,
    "tpcc": tpcc,
}


def run(bench):
    with contextlib.ExitStack() as stack:
        stage = Stage(bench, stack)
        for case, measure in CASES.items():
            if case in bench.cases or not bench.cases:
                yield from measure(stage, case)
