"""The update workload, BG and TPC-C: on MariaDB alone and under each policy, and their checks."""

import contextlib
import re

import pytest

from support.loadgen import rows_that_differ, run_loadgen, set_up_application
from support.network import HOST, free_port
from support.process import DEADLINE_S, program
from support.redis import Redis

POLICIES = ["write-around", "write-through", "write-back"]
# Each run ends with its operations, however slow the machine is.
UPDATE = {"workload": "update", "keys": 200, "key_bytes": 0, "connections": 4, "pipeline": 8}
UPDATE |= {"ops": 1000, "seconds": 100, "timeout": DEADLINE_S, "check": True}
PATIENT = f"[node]\nrequest_timeout = {DEADLINE_S}s\n"
APPLICATIONS = {
    "bg-90": {"members": 200, "ops": 3000},
    "tpcc": {"warehouses": 2, "shrink": 100, "ops": 300},
}


@pytest.fixture
def mariadb(make_database):
    return make_database("mariadb")


def run_application(server, mariadb, workload, policy, **more):
    flags = {"workload": workload, "policy": policy, "database": mariadb.url(), "check": True}
    flags |= {"connections": 4, "seconds": 100, "timeout": DEADLINE_S, "lease": DEADLINE_S}
    return run_loadgen(server, quiet=True, **flags | APPLICATIONS[workload] | more)


def assert_clean(result):
    assert (result["status"], result["errors"], result["anomalies"]) == (0, 0, 0), result["log"]
    assert result["checked"] > 0


@pytest.mark.parametrize("workload", ["update", "ycsb-a"])
def test_the_peers_take_pipelined_work(fleet, tmp_path, workload):
    with Redis(tmp_path / "redis") as redis:
        for protocol, server in {"redis": redis, "mysql": fleet.server("mariadb")}.items():
            result = run_loadgen(server, **UPDATE | {"protocol": protocol, "workload": workload})
            assert_clean(result)
            assert result["misses"] == 0


def test_an_update_that_finds_no_row_is_a_miss(fleet):
    server = fleet.server("mariadb")
    with contextlib.closing(server.connect("loadgen")) as connection:
        connection.query("DELETE FROM accounts")
    result = run_loadgen(server, **UPDATE | {"protocol": "mysql", "check": False, "no_load": True})
    assert result["misses"] == result["ops"] > 0


@pytest.mark.parametrize("policy", POLICIES)
def test_updates_leave_their_last_values_in_the_table(start_node, mariadb, policy):
    mariadb.create_table("items", key="integer", value="bytes")
    node = start_node(PATIENT + mariadb.section() + mariadb.keyspace("row:", "items", mode=policy))
    result = run_loadgen(node, prefix="row:", drain=True, **UPDATE)
    assert_clean(result)
    assert 0 < result["sustained_ops_per_s"] <= result["ops_per_s"]
    rows = list(mariadb.column("items").items())
    assert len(rows) == UPDATE["keys"]
    assert rows_that_differ(node, "row:", rows) == []
    assert rows_that_differ(node, "row:", [(7, b"another")]) == [b"row:7"]


@pytest.mark.parametrize("workload", APPLICATIONS)
def test_an_application_is_consistent_under_each_policy_in_turn(start_node, mariadb, workload):
    node = start_node(PATIENT + set_up_application(mariadb, workload))
    for policy in ["database", *POLICIES]:
        before = node.stats()
        result = run_application(node, mariadb, workload, policy, no_load=policy != "database")
        assert_clean(result)
        after = node.stats()
        assert (after["cmd_get"] > before["cmd_get"]) == (policy != "database")
        assert (after["journal_records"] > before["journal_records"]) == (policy == "write-back")
        share = result["writes"] / result["ops"]
        assert share == pytest.approx(0.92 if workload == "tpcc" else 0.1, abs=0.1)
        assert ("tpmc" if workload == "tpcc" else "soar") in result


def test_bg_is_rated_in_steps(node, mariadb):
    result = run_application(node, mariadb, "bg-90", "write-through", steps=3, seconds=0.3, ops=0)
    assert_clean(result)
    assert result["soar_connections"] in ((1, 2, 4) if result["soar"] else (0,))


# Damage to tables that were just loaded, and the conditions that it breaks.
DAMAGE = {
    "tpcc": {
        "UPDATE tpcc_warehouse SET w_ytd = w_ytd + {}": {"1", "8"},
        "UPDATE tpcc_district SET d_next_o_id = d_next_o_id + {} WHERE d_id = 3": {"2"},
        "UPDATE tpcc_new_order SET no_w_id = no_w_id + {} * 9 WHERE no_o_id = 27": {"3", "5", "11"},
        "UPDATE tpcc_orders SET o_ol_cnt = o_ol_cnt + {} WHERE o_id = 5": {"4", "6"},
        "UPDATE tpcc_order_line SET ol_delivery_d = NULLIF({}, 1) WHERE ol_o_id = 5": {"7"},
        "UPDATE tpcc_history SET h_amount = h_amount + {} WHERE h_c_id = 5": {"8", "9", "10"},
        "UPDATE tpcc_customer SET c_balance = c_balance + {} WHERE c_id = 5": {"10", "12"},
        "UPDATE tpcc_stock SET s_ytd = s_ytd + {} WHERE s_i_id = 5": {"s_ytd"},
    },
    "bg-90": {
        "UPDATE bg_members SET friend_count = friend_count + {}": {"friend_count"},
        "UPDATE bg_members SET pending_count = pending_count + {}": {"pending_count"},
        "UPDATE bg_friends SET other = 70 + {} * 20 WHERE member = 0 AND other IN (50, 90)": {
            "friendship"
        },
        "UPDATE bg_pending SET other = 30 - {} * 21 WHERE member = 0 AND other IN (9, 51)": {
            "friends"
        },
    },
}


@pytest.mark.parametrize("workload", APPLICATIONS)
def test_each_condition_can_fail(node, mariadb, workload):
    def broken(**flags):
        result = run_application(node, mariadb, workload, "database", seconds=0, **flags)
        assert result["status"] == (3 if result["inconsistent"] else 0), result["log"]
        return set(re.findall(r"rows break (?:condition|the rule that) (\w+)", result["log"]))

    assert broken() == set()
    for damage, conditions in DAMAGE[workload].items():
        mariadb.sql(damage.format(1))
        assert broken(no_load=True) == conditions
        mariadb.sql(damage.format(-1))


HISTORY_ROW = "(?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)"


@pytest.mark.parametrize(
    "workload, right, wrong, finding",
    [
        ("tpcc", HISTORY_ROW, f"{HISTORY_ROW}, {HISTORY_ROW}", "wrong"),
        ("bg-90", "pending_count + ?2", "pending_count + ?2, born = 0", "stale"),
    ],
    ids=["a payment recorded twice", "a change that the cache lacks"],
)
def test_the_check_finds_a_faulty_statement(start_node, mariadb, workload, right, wrong, finding):
    config = set_up_application(mariadb, workload)
    assert right in config
    node = start_node(config.replace(right, wrong))
    result = run_application(node, mariadb, workload, "write-back", ops=500)
    assert result["status"] == 3
    assert [kind for kind in ("lost", "wrong", "stale") if result[kind]] == [finding]


def test_a_run_that_cannot_start_says_why(node, memcached, mariadb):
    def failure(server, policy, **flags):
        result = run_application(server, mariadb, "bg-90", policy, **flags)
        assert result["status"] == 1
        return result["log"]

    assert "bg_members' doesn't exist" in failure(node, "database", no_load=True)
    assert "Can't connect" in failure(
        node, "database", database=f"mysql://127.0.0.1:{free_port()}/x"
    )
    assert "it is not Weir" in failure(memcached, "write-back")
    assert "lwrite bg_" in failure(node, "write-back")
    assert "not loaded at this scale" in failure(node, "database", no_load=True, members=300)


@pytest.mark.parametrize(
    "flags, message",
    [
        ("--workload tpcc", "need --policy and --database"),
        ("--policy write-back", "are for BG and TPC-C"),
        ("--workload tpcc --policy database --database shop.db", "expected mysql://"),
        ("--workload tpcc --policy database --database mysql://u:secret@h", "name of a database"),
        ("--workload tpcc --policy database --database mysql://h/d --steps 2", "--steps is for BG"),
        ("--workload append --protocol redis", "or --workload append"),
        ("--protocol mysql --drain", "--drain needs a Weir"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(flags, message):
    server = f"127.0.0.1:{free_port()}"
    printed = HOST.run(program("weir-loadgen"), "--server", server, *flags.split(), check=False)
    assert printed.returncode == 2
    assert message in printed.stderr
    assert "secret" not in printed.stderr
