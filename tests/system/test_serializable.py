"""That sessions are strictly serializable on two workers, while clients and the node die."""

import json
import os

import pytest

from support.loadgen import Loadgen, run_loadgen
from support.network import HOST
from support.node import PINNED, WRITE_BACK
from support.process import DEADLINE_S, ROOT, wait_until
from support.transactions import HOT, WORKLOADS, assert_no_anomaly, flags_for

DYING = {"lease": 0.05, "die_every": 300, "timeout": DEADLINE_S}

TWO_WORKERS = """
[node]
workers = 2

[session]
quarantine = 1s

[keyspace row:]
mode = write-through
database = main
table = rows
key_column = id
value_column = value
create_table = yes

[statement set_account]
database = main
sql = UPDATE loadgen_accounts SET value = ?2 WHERE id = ?1
"""


@pytest.fixture
def bank(start_node):
    node = start_node(PINNED + WRITE_BACK + TWO_WORKERS, start=False)
    node.sql("CREATE TABLE loadgen_accounts (id INTEGER PRIMARY KEY, value BLOB NOT NULL)")
    return node.start()


def summary(result):
    findings = "checked anomalies wrong stale lost unserializable money_made"
    troubles = "misses aborts deaths cut_off resolved unknown"
    return ", ".join(f"{result[field]} {field}" for field in f"{findings} {troubles}".split())


def commits(node):
    return node.stats()["sessions_committed"]


def run_with_kills(node, flags, lives, commits_each):
    """Kills the whole node and the dataplane alone by turns, each time after so many sessions."""
    with Loadgen(node.endpoint, network=node.network, **flags | DYING | {"seconds": 3000}) as load:

        def await_commits(target):
            def is_there():
                assert load.process.poll() is None, load.wait()["log"]
                return commits(node) >= target

            wait_until(is_there, "sessions to commit", timeout=10 * DEADLINE_S)

        for life in range(lives):
            if life > 0:
                (node.restart if life % 2 else node.kill_dataplane)()
            await_commits(commits(node) + commits_each)
        return load.finish()


@pytest.mark.parametrize("name", WORKLOADS)
def test_sessions_show_no_anomaly_though_clients_and_the_node_die(bank, name):
    result = run_with_kills(bank, flags_for(name, bank.folder), lives=3, commits_each=600)
    assert_no_anomaly(result)
    assert min(result["deaths"], result["cut_off"]) > 0


def test_sessions_show_no_anomaly_on_the_dpdk_port(start_node, wire, tmp_path):
    result = run_loadgen(
        start_node(PINNED, wire=wire), ops=1000, **flags_for("pinned", tmp_path) | DYING
    )
    assert_no_anomaly(result)


def test_the_check_finds_that_a_cache_keyspace_loses_accounts(start_node):
    node = start_node()
    with Loadgen(node.endpoint, workload="transfer", **HOT) as load:
        wait_until(lambda: commits(node) > 100, "sessions to commit")
        node.restart()
        result = load.finish()
    assert result["status"] == 3
    assert result["lost"] > 0


@pytest.mark.soak
@pytest.mark.timeout(3000)
@pytest.mark.parametrize("name", WORKLOADS)
def test_a_million_sessions_show_no_anomaly(bank, memcached, name, capsys):
    flags = flags_for(name, bank.folder) | {"keys": 1000, "connections": 32}
    sessions = 1_000_000 if name == "pinned" else 100_000
    weir = run_with_kills(bank, flags, lives=20, commits_each=sessions // 20)
    bank.kill()
    plain = {"no_leases": True, "shared_reads": False, "statement": False}
    peer = run_loadgen(memcached, **flags | plain | {"ops": weir["ops"], "seconds": 1000})
    with capsys.disabled():
        print(f"\n{name} on Weir: {summary(weir)}\n{name} on memcached: {summary(peer)}")
    assert_no_anomaly(weir)
    assert peer["anomalies"] > 0


@pytest.mark.soak
@pytest.mark.timeout(900)
def test_the_benchmark_reports_each_case_with_its_abort_rates():
    """It is a soak test because it installs MariaDB."""
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("a benchmark needs two cores")
    printed = HOST.run(ROOT / "run", "bench", "sessions", "--seconds", 1, "--json", timeout=800)
    rows = {row["case"]: row for row in map(json.loads, printed.stdout.splitlines())}
    assert list(rows) == ["transfer", "zipfian", "write-back"]
    assert rows["transfer"]["peer"] == "mariadb"
    assert rows["zipfian"]["weir_abort_rate"] > rows["transfer"]["weir_abort_rate"]
