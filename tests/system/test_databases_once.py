"""Increments count exactly once, whatever is killed and whichever message is lost."""

import collections
import contextlib
import itertools
import random
import re
import threading
import time

import pytest

from support.commits import commit, commit_all, lset, lwrite, session, session_ids
from support.fleet import SERVERS, SQL_SERVERS, is_stand_in, skip_on_stand_in
from support.process import DEADLINE_S, wait_until

COUNTERS = "abcdefgh"
is_commit = re.compile(rb"\bCOMMIT\b|commitTransaction").search
PAUSE = "pauseJournalFlusherBeforeFlush"
EAGER = "[drain]\ninterval = 1ms\nbatch_time = 100ms\n"


def add(key, amount=1):
    return lwrite("add", [key, amount], f"count:{key}")


def assert_counted(site, expected):
    assert site.drained("counters", "n") == expected, "an increment was lost or repeated"


class Ledger:
    """Sends bursts of commits, and finds out afterwards what became of them."""

    def __init__(self, site, seed):
        self.site, self.dice = site, random.Random(seed)
        self.counts, self.rows = collections.Counter(dict.fromkeys(COUNTERS, 0)), {}
        self.sent = []

    def send(self, count):
        requests = []
        for sid in itertools.islice(session_ids, count):
            key, amount = self.dice.choice(COUNTERS), self.dice.randrange(1, 1000)
            self.sent.append((sid, key, amount))
            requests.append(session(sid, [add(key, amount), lset(f"user:{key}", sid)]))
        self.site.connect().send("".join(requests))

    def settle(self):
        """A commit that was acknowledged counts, and of the others the node is asked."""
        outcomes = []
        with contextlib.suppress(OSError), self.site.client as client:
            for _ in self.sent:
                outcomes.append([client.read_line() for _ in range(4)][-1])
        assert set(outcomes) <= {b"COMMITTED"}
        with self.site.node.client() as client:
            client.send("".join(f"lcommit {sid} 2\r\n" for sid, *_ in self.sent[len(outcomes) :]))
            outcomes += [client.read_line() for _ in self.sent[len(outcomes) :]]
        for (sid, key, amount), outcome in zip(self.sent, outcomes, strict=True):
            assert outcome in (b"COMMITTED", b"ABORT")
            if outcome == b"COMMITTED":
                self.counts[key] += amount
                self.rows[key] = sid.encode()
        self.sent = []


def kill_control(site):
    site.node.kill_control()
    site.node.start()


def kill_dataplane(site):
    site.node.kill_dataplane()


def kill_node(site):
    site.node.restart()


def kill_database(site):
    site.database.server.restart()


def kill_both(site):
    site.database.server.kill()
    site.node.restart()
    site.database.server.start()


def count_through_kills(site, kills, seed, burst_max):
    site.start(site.users(), site.counters(*COUNTERS, order="keys"), EAGER)
    ledger = Ledger(site, seed)
    for kill in kills:
        wait_until(lambda: site.node.status()["state"] == "serving")
        commits = site.status()["commits"]
        ledger.send(ledger.dice.randrange(burst_max // 2, burst_max))
        wait_until(lambda before=commits: site.status()["commits"] > before, "the drain to begin")
        time.sleep(ledger.dice.random() * 0.02)
        kill(site)
        ledger.settle()
    assert_counted(site, dict(ledger.counts))
    assert site.values() == ledger.rows != {}


def test_increments_count_once_while_the_node_and_the_database_are_killed(site, database):
    kills = [kill_control, kill_dataplane, kill_node]
    kills += [kill_database, kill_control] if database.server else []
    count_through_kills(site, kills, seed=1, burst_max=30 if is_stand_in(database) else 1000)


@pytest.mark.soak
@pytest.mark.timeout(3600)
def test_increments_count_once_through_a_hundred_kills(site, database):
    kills = [kill_control, kill_dataplane, kill_node]
    kills += [kill_database, kill_both] if database.server else []
    count_through_kills(site, random.Random(2).choices(kills, k=100), seed=2, burst_max=3000)


@pytest.mark.databases("mongodb-standalone")
def test_a_write_stays_in_the_journal_until_mongodb_has_flushed_it(site, database):
    skip_on_stand_in(database, "has no fail points")
    client = site.start(site.counters("a"))
    site.node.weirctl("drain", "wait")
    with database.server.connect() as server:
        server.admin.command("configureFailPoint", PAUSE, mode="alwaysOn")
        try:
            assert commit(client, add("a")) == b"COMMITTED"
            waited = site.node.weirctl("--timeout", "0.5", "drain", "wait", check=False)
            assert "timed out" in waited.stderr
        finally:
            server.admin.command("configureFailPoint", PAUSE, mode="off")
    assert_counted(site, {"a": 1})


def lose_request(site, chosen, then):
    site.proxy.lose_request(chosen, then)


def lose_reply(site, chosen, then):
    site.proxy.lose_reply(chosen, then=then)


def deliver_late(site, chosen, then):
    """It arrives once the node has tried again, and has either succeeded or been kept waiting."""
    failures = site.status()["failures"]

    def has_tried():
        status = site.status()
        return status["backlog_bytes"] == 0 or status["failures"] > failures + 1

    site.proxy.deliver_late(chosen, lambda: wait_until(has_tried), then)


def nth_flight(number):
    flights = itertools.count()
    return lambda _: next(flights) == number


def count_through_each_cut(site, fault):
    """Drains an increment and an append again and again, with the fault a round trip later."""
    client = site.start(site.users(), site.counters("a"), proxied=True)
    assert client.set("user:log", "") == b"STORED"
    for number in itertools.count():
        # The batch under test then finds its connection open and its statements prepared.
        for is_under_test in False, True:
            is_over = threading.Event()
            site.node.weirctl("drain", "pause")
            assert commit(client, add("a")) == b"COMMITTED"
            assert client.store("append", "user:log", "x") == b"STORED"
            if is_under_test:
                fault(site, nth_flight(number), is_over.set)
            site.node.weirctl("drain", "resume")
            site.node.weirctl("drain", "wait")
        with site.proxy.lock:
            was_spared, site.proxy.cut = site.proxy.cut is not None, None
        assert was_spared or is_over.wait(DEADLINE_S)
        assert_counted(site, {"a": 2 * number + 2})
        assert site.values() == {"log": b"xx" * (number + 1)}
        if was_spared:
            break
    assert number > 2 and site.status()["failures"] > 0


@pytest.mark.databases(*SERVERS)
@pytest.mark.parametrize(
    "fault",
    [lose_reply, *(pytest.param(f, marks=pytest.mark.soak) for f in (lose_request, deliver_late))],
)
def test_increments_count_once_whichever_round_trip_is_cut(site, fault):
    count_through_each_cut(site, fault)


def drain_with_a_fault_at_the_commit(site, fault, keys, then=lambda: None):
    client = site.start(site.counters(*set(keys), order="keys"), proxied=True)
    site.node.weirctl("drain", "wait")
    site.node.weirctl("drain", "pause")
    commit_all(client, [[add(key)] for key in keys])
    is_over = threading.Event()

    def once_it_has_taken_effect():
        wait_until(lambda: any(site.values("counters", "n").values()), "the commit")
        then()
        is_over.set()

    fault(site, is_commit, once_it_has_taken_effect)
    site.node.weirctl("drain", "resume")
    assert is_over.wait(DEADLINE_S)
    assert_counted(site, collections.Counter(keys))


@pytest.mark.databases(*SQL_SERVERS, "mongodb")
@pytest.mark.parametrize("fault", [lose_reply, deliver_late])
def test_one_of_several_connections_never_hears_of_its_commit(site, fault):
    drain_with_a_fault_at_the_commit(site, fault, COUNTERS * 130)


@pytest.mark.databases("postgresql")
def test_the_check_notices_a_commit_that_stores_no_progress(site, database):
    def forget_progress():
        database.sql("UPDATE weir_progress SET lsn = 0, ahead = ''")

    with pytest.raises(AssertionError, match="an increment was lost or repeated"):
        drain_with_a_fault_at_the_commit(site, lose_reply, "a", forget_progress)
