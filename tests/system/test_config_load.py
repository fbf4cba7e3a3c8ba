"""Changes of configuration under the load generator's checker, with and without kills."""

import itertools
import random
import subprocess
import time

import pytest

from support.loadgen import Loadgen, rows_that_differ
from support.node import PINNED, WRITE_BACK
from support.process import DEADLINE_S, program, wait_until

PATIENT = "[node]\nworkers = 2\nrequest_timeout = 1m\n[session]\nlease_time = 1m"

# All of these stand for the same rows, but the last three drop what is cached of them.
CHANGES = [
    ["keyspace user:.mode=write-through"],
    ["keyspace user:.order=journal", "node.log_level=warning"],
    ["keyspace user:.mode=write-around", "keyspace pin:.mode=pinned"],
    ["keyspace user:.mode=write-back", "drain.interval=50ms"],
    ["keyspace user:.table=USERS", "keyspace user:.order=auto"],
    ["database main.url=sqlite:./weir.db"],
    ["keyspace user:.table=users", "database main.url=sqlite:weir.db"],
]


def await_writes(node, load):
    def count():
        assert load.process.poll() is None, load.wait()["log"]
        stats = node.stats()
        return stats["journal_records"] + stats["through_writes"]

    before = count()
    wait_until(lambda: count() > before + 30, "writes")


def change(node, settings):
    """An earlier definition's writes may have to drain first."""

    def is_made():
        done = node.weirctl("config", "set", *settings, check=False)
        assert done.returncode == 0 or "drain wait" in done.stderr, done.stderr
        return done.returncode == 0

    wait_until(is_made, "the change")


def load_on(node, workload, **flags):
    flags |= {"prefix": "user:", "keys": 200, "connections": 4, "timeout": DEADLINE_S}
    return Loadgen(node.endpoint, workload=workload, seconds=3000, check=True, **flags)


def assert_sound(node, result):
    assert (result["anomalies"], result["lost"]) == (0, 0), result["log"]
    assert result["checked"] > 0
    node.weirctl("drain", "wait")
    rows = node.sql("SELECT id, CAST(profile AS BLOB) FROM users")
    assert (len(rows), rows_that_differ(node, "user:", rows)) == (200, [])


@pytest.mark.parametrize("workload", ["ycsb-a", "transfer"])
def test_clients_notice_nothing(start_node, workload):
    node = start_node(PATIENT + WRITE_BACK)
    with load_on(node, workload) as load:
        wait_until(lambda: node.stats()["cmd_get"] > 0, "the load")
        for settings in CHANGES * 2:
            await_writes(node, load)
            change(node, settings)
        result = load.finish()
    assert (result["status"], result["errors"]) == (0, 0), result
    assert node.status()["dataplane_restarts"] == 0
    assert_sound(node, result)


def test_the_checker_notices_a_change_to_other_rows(start_node):
    node = start_node(PATIENT + WRITE_BACK)
    with load_on(node, "ycsb-b") as load:
        wait_until(lambda: node.stats()["cmd_get"] > 0, "the load")
        change(node, ["keyspace user:.table=others"])
        wait_until(lambda: node.stats()["get_misses"] > 0, "a miss")
        assert load.finish()["anomalies"] > 0


def kill_control(node):
    node.kill_control()
    node.start()


def kill_during_changes(start_node, rounds):
    node = start_node(PATIENT + PINNED + WRITE_BACK)
    kills = [lambda node: node.kill_dataplane(), kill_control, lambda node: node.restart()]
    chance = random.Random(1)
    with load_on(node, "ycsb-a") as load:
        wait_until(lambda: node.stats()["cmd_get"] > 0, "the load")
        plan = zip(itertools.cycle(CHANGES), itertools.cycle(kills))
        for settings, kill in itertools.islice(plan, rounds):
            await_writes(node, load)
            command = [program("weirctl"), "--data-dir", node.data_dir, "config", "set", *settings]
            with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as asker:
                time.sleep(chance.random() * 0.06)
                kill(node)
                asker.communicate(timeout=DEADLINE_S)
        await_writes(node, load)
        result = load.finish()
    assert_sound(node, result)


def test_kills_during_changes_lose_nothing(start_node):
    kill_during_changes(start_node, 9)


@pytest.mark.soak
@pytest.mark.timeout(3600)
def test_hundreds_of_kills_during_changes(start_node):
    kill_during_changes(start_node, 210)
