"""The load generator's checked workloads of transactions, on a few hot keys."""

from support.process import DEADLINE_S

# Tests end a run after a number of transactions, so that it shows as much on a loaded machine.
HOT = {"keys": 200, "connections": 16, "check": True, "quiet": True, "seconds": DEADLINE_S}

WORKLOADS = {
    "pinned": {"workload": "transfer", "prefix": "pin:"},
    "write-back": {"workload": "transfer", "prefix": "user:", "shared_reads": True},
    "write-through": {"workload": "transfer", "prefix": "row:"},
    "ycsb-f": {"workload": "ycsb-f", "prefix": "pin:"},
    "cache-aside": {"workload": "cache-aside"},
    "statements": {"workload": "cache-aside", "statement": "set_account"},
}


def flags_for(name, folder):
    flags = HOT | WORKLOADS[name]
    return flags | ({"database": folder / "weir.db"} if flags["workload"] == "cache-aside" else {})


def assert_no_anomaly(result):
    """And no error, but for connections that were cut off."""
    assert result["completed"], result["log"]
    assert result["anomalies"] == 0, result["log"]
    assert result["errors"] == result["cut_off"], result["log"]
    assert result["checked"] >= result["ops"] > 0
