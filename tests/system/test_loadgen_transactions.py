"""The load generator's transactions on real memcached, where it has to find anomalies."""

import pytest

from support.loadgen import run_loadgen
from support.network import HOST
from support.process import program
from support.transactions import HOT, assert_no_anomaly, flags_for


@pytest.mark.parametrize(
    "name, findings",
    [("pinned", "lost"), ("ycsb-f", "lost"), ("cache-aside", "stale unserializable")],
)
def test_without_leases_memcached_shows_anomalies(memcached, tmp_path, name, findings):
    result = run_loadgen(memcached, no_leases=True, ops=10_000, **flags_for(name, tmp_path))
    assert (result["status"], result["errors"], result["wrong"]) == (3, 0, 0), result["log"]
    for finding in findings.split():
        assert result[finding] > 0
        assert f"{result[finding]} {finding}: " in result["log"]


@pytest.mark.parametrize("name", ["pinned", "ycsb-f", "cache-aside"])
def test_one_client_alone_needs_no_leases(memcached, tmp_path, name):
    flags = flags_for(name, tmp_path) | {"connections": 1}
    result = run_loadgen(memcached, no_leases=True, ops=300, **flags)
    assert_no_anomaly(result)
    assert result["status"] == 0


def test_lost_transfers_change_the_total(memcached, tmp_path):
    def money_made():
        flags = flags_for("pinned", tmp_path)
        return run_loadgen(memcached, no_leases=True, ops=2000, **flags)["money_made"]

    # By chance the losses can cancel out.
    assert money_made() != 0 or money_made() != 0


def test_a_server_without_sessions_is_named_as_such(memcached):
    result = run_loadgen(memcached, workload="transfer", **HOT)
    assert result["status"] == 1
    assert "a server without sessions needs --no-leases" in result["log"]


def test_a_database_that_cannot_be_opened_ends_the_run(memcached, tmp_path):
    result = run_loadgen(memcached, workload="cache-aside", database=tmp_path / "no/such", **HOT)
    assert result["status"] == 1
    assert "no/such: unable to open database file" in result["log"]


@pytest.mark.parametrize(
    "flags, message",
    [
        ("--workload cache-aside", "cache-aside and --database go together"),
        ("--no-leases", "--no-leases is for"),
        ("--workload transfer --no-leases --die-every 5", "needs a workload with sessions"),
        ("--workload transfer --pipeline 2", "transactions cannot use"),
        ("--workload transfer --keys 1", "at least 2 --keys"),
        ("--workload f --protocol mysql", "is for --workload transfer"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(memcached, flags, message):
    command = [program("weir-loadgen"), "--server", memcached.endpoint, *flags.split()]
    printed = HOST.run(*command, check=False)
    assert printed.returncode == 2
    assert message in printed.stderr
