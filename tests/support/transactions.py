"""The load generator's checked workloads of transactions, on a few hot keys."""

from support.process import DEADLINE_S

# Tests end a run after a number of transactions, so that it shows as much on a loaded machine.
HOT = {"keys": 200, "connections": 16, "check": True, "quiet": True, "seconds": DEADLINE_S}

WORKLOADS = {
    "pinned": {"workload": "transfer", "prefix": "pin:"},
    "write-back": {"workload": "transfer", "prefix": "user:", "shared_reads": True},
    "ycsb-f": {"workload": "ycsb-f", "prefix": "pin:"},
    "cache-aside": {"workload": "cache-aside"},
}


def flags_for(name, folder):
    database = {"database": folder / "bank.db"} if name == "cache-aside" else {}
    return HOT | WORKLOADS[name] | database


def assert_no_anomaly(result):
    """And no error, but for connections that were cut off."""
    assert result["completed"], result["log"]
    assert result["anomalies"] == 0, result["log"]
    assert result["errors"] == result["cut_off"], result["log"]
    assert result["checked"] >= result["ops"] > 0
