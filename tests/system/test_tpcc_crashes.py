"""TPC-C under write-back, while the node and MariaDB are killed or lose what they have."""

import random
import re
import shutil
import urllib.parse

import pytest

from support.loadgen import Loadgen, set_up_application
from support.process import DEADLINE_S, wait_until

FAULTS = ["node", "control", "dataplane", "database", "both"]
TPCC = {"workload": "tpcc", "policy": "write-back", "warehouses": 2, "connections": 8}
TPCC |= {"seconds": 3600, "timeout": DEADLINE_S, "check": True, "quiet": True}


class Shop:
    """A node, its MariaDB and their clients, who go on until finish()."""

    def __init__(self, node, mariadb, loadgen):
        self.node, self.mariadb, self.loadgen = node, mariadb, loadgen

    def count_more(self, counter, count):
        def is_over():
            return self.loadgen.process.poll() is not None

        wanted = self.node.stats()[counter] + count
        wait_until(lambda: is_over() or self.node.stats()[counter] >= wanted, f"more {counter}")
        assert not is_over(), self.loadgen.wait()["log"]

    def commit_more(self, count):
        self.count_more("journal_records", count)

    def strike(self, fault):
        if fault in ("database", "both"):
            self.mariadb.server.kill()
        if fault in ("node", "both"):
            self.node.restart()
        elif fault == "control":
            self.node.kill_control()
            self.node.start()
        elif fault == "dataplane":
            self.node.kill_dataplane()
        self.mariadb.server.revive()

    def finish(self):
        result = self.loadgen.finish()
        assert result.get("completed"), result["log"]
        # It fails if any write was set aside.
        self.node.weirctl("drain", "wait")
        return result


@pytest.fixture
def open_shop(start_node, make_database, cleanup):
    def open_shop(shrink=100):
        mariadb = make_database("mariadb")
        node = start_node(set_up_application(mariadb, "tpcc"))
        loadgen = Loadgen(node.endpoint, database=mariadb.url(), shrink=shrink, **TPCC)
        shop = Shop(node, mariadb, cleanup.enter_context(loadgen))
        shop.commit_more(50)
        return shop

    return open_shop


@pytest.mark.parametrize(
    "rounds, shrink",
    [(1, 100), pytest.param(20, 10, marks=[pytest.mark.soak, pytest.mark.timeout(1800)])],
)
def test_every_acknowledged_order_and_payment_is_there_once(open_shop, rounds, shrink):
    shop = open_shop(shrink)
    chance = random.Random(rounds)
    for _ in range(rounds):
        for fault in chance.sample(FAULTS, len(FAULTS)):
            shop.strike(fault)
            shop.commit_more(chance.randrange(50, 20_000 // shrink))
    result = shop.finish()
    assert result["anomalies"] == 0, result["log"]
    assert result["writes"] >= 25 * rounds * len(FAULTS)
    print({name: result[name] for name in ("writes", "errors", "unknown", "checked")})


def test_the_check_finds_that_a_journal_was_lost(open_shop):
    shop = open_shop()
    shop.node.weirctl("drain", "pause")
    shop.commit_more(100)
    shop.node.kill()
    shutil.rmtree(shop.node.data_dir)
    shop.node.start()
    shop.commit_more(50)
    result = shop.finish()
    assert result["status"] == 3
    assert result["lost"] > 0


def test_stock_level_patches_a_miss_while_nothing_drains(open_shop):
    shop = open_shop()
    shop.node.weirctl("drain", "pause")
    shop.commit_more(200)
    with shop.node.client() as client:
        client.send(b"lru_crawler metadump all\r\n")
        dump = urllib.parse.unquote(client.read_until(b"END\r\n").decode())
        for key in re.findall(r"key=(\S+:recent:\S+)", dump):
            assert client.ask(f"delete {key}") == b"DELETED"
    shop.count_more("pending_lists", 5)
    shop.node.weirctl("drain", "resume")
    result = shop.finish()
    assert result["anomalies"] == 0, result["log"]
