"""TPC-C under write-back, while the node and MariaDB are killed at random."""

import random

import pytest

from support.loadgen import Loadgen, set_up_application
from support.process import DEADLINE_S, wait_until

FAULTS = ["node", "control", "dataplane", "database", "both"]


def commit_more(node, loadgen, count):
    wanted = node.stats()["journal_records"] + count
    wait_until(
        lambda: loadgen.process.poll() is not None or node.stats()["journal_records"] >= wanted,
        "more commits",
    )
    assert loadgen.process.poll() is None, loadgen.wait()["log"]


def strike(fault, node, server):
    if fault in ("database", "both"):
        server.kill()
    if fault in ("node", "both"):
        node.restart()
    elif fault == "control":
        node.kill_control()
        node.start()
    elif fault == "dataplane":
        node.kill_dataplane()
    server.revive()


@pytest.mark.parametrize(
    "rounds, shrink",
    [(1, 100), pytest.param(20, 10, marks=[pytest.mark.soak, pytest.mark.timeout(1800)])],
)
def test_every_acknowledged_order_and_payment_is_there_once(
    start_node, make_database, rounds, shrink
):
    mariadb = make_database("mariadb")
    node = start_node(set_up_application(mariadb, "tpcc"))
    chance = random.Random(rounds)
    flags = {"workload": "tpcc", "policy": "write-back", "database": mariadb.url(), "check": True}
    flags |= {"warehouses": 2, "shrink": shrink, "connections": 8, "seconds": 3600, "quiet": True}

    with Loadgen(node.endpoint, timeout=DEADLINE_S, **flags) as loadgen:
        for _ in range(rounds):
            for fault in chance.sample(FAULTS, len(FAULTS)):
                commit_more(node, loadgen, chance.randrange(50, 20_000 // shrink))
                strike(fault, node, mariadb.server)
        commit_more(node, loadgen, 50)
        result = loadgen.finish()

    assert result["completed"] and result["anomalies"] == 0, result["log"]
    assert result["writes"] >= 25 * rounds * len(FAULTS)
    assert node.weirctl("--json", "drain", "failed").stdout.count("commit") == 0
    print({name: result[name] for name in ("writes", "errors", "unknown", "checked")})
