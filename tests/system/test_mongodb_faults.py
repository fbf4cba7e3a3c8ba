"""A commit reaches MongoDB exactly once, whatever happens at each of the writes that carry it."""

import itertools
import threading

import pytest

from support.commits import commit, lwrite
from support.fleet import MONGODB
from support.mongodb import drain_and_list_refusals, needs_mongod
from support.mongodb_relay import Relay
from support.process import DEADLINE_S, wait_until

pytestmark = [pytest.mark.databases(*MONGODB), needs_mongod]
standalone = pytest.mark.databases("mongodb-standalone")

STATEMENTS = {
    "count": {
        "update": "users",
        "filter": {"_id": "a"},
        "change": {"$inc": {"n": 1}, "$push": {"log": "?1"}},
    },
    "seat": {"update": "users", "filter": {"_id": "?1"}, "change": {"$set": {"seat": "?2"}}},
    "note": {"insert": "notes", "document": {"round": "?1"}},
    "spend": {"delete": "tokens", "filter": {"kind": "any"}},
}
TOKENS = 200


class Rig:
    """
    Each round is one commit, none of whose statements could be run twice unnoticed. It swaps two
    seats that have a unique index, so on a standalone server it takes two stages.
    """

    def __init__(self, database, start_node, cleanup):
        self.server, self.rounds, self.refusals = database.server, 0, 0
        self.direct = cleanup.enter_context(database.connect())
        self.direct.users.create_index("seat", unique=True)
        self.direct.users.insert_one({"_id": "a", "n": 0, "log": [], "seat": 0})
        self.direct.users.insert_one({"_id": "b", "seat": 1})
        self.direct.create_collection("notes")
        self.direct.tokens.insert_many([{"kind": "any"} for _ in range(TOKENS)])
        self.database, self.relay = database, cleanup.enter_context(Relay(self.server))
        config = "".join(database.statement(*each) for each in STATEMENTS.items())
        self.node = start_node(database.section(url=database.url(self.relay)) + config)
        self.has_struck = threading.Event()

    def send(self, is_refused=False):
        number, seat = self.rounds, self.rounds % 2
        changes = [lwrite("count", [number]), lwrite("note", [number]), lwrite("spend", [])]
        changes += [lwrite("seat", move) for move in (["a", 2], ["b", seat], ["a", 1 - seat])]
        changes += [lwrite("seat", ["b", 1 - seat])] * is_refused
        with self.node.client() as client:
            assert commit(client, *changes) == b"COMMITTED"
        self.rounds += not is_refused
        self.refusals += is_refused

    def state(self):
        users = {user.pop("_id"): user for user in self.direct.users.find()}
        notes = sorted(note["round"] for note in self.direct.notes.find())
        return users, notes, self.direct.tokens.count_documents({})

    @staticmethod
    def state_after(rounds):
        first = {"n": rounds, "log": [*range(rounds)], "seat": rounds % 2}
        return {"a": first, "b": {"seat": 1 - rounds % 2}}, [*range(rounds)], TOKENS - rounds

    def check(self):
        assert len(drain_and_list_refusals(self.node)) == self.refusals
        assert self.state() == self.state_after(self.rounds)
        assert self.direct.weir_intent.count_documents({}) == 0

    def play(self, is_refused=False, faults=None):
        """Returns the writes that the round took."""
        self.relay.arm(faults or {})
        self.send(is_refused)
        self.check()
        return self.relay.writes

    def strike(self, step, fault, is_refused=False):
        def run(exchange):
            fault(self, exchange)
            self.has_struck.set()

        self.has_struck.clear()
        self.relay.arm({step: run})
        self.send(is_refused)
        assert self.has_struck.wait(DEADLINE_S)
        if not self.node.pids():
            self.node.start()
        self.check()


@pytest.fixture
def rig(database, start_node, cleanup):
    rig = Rig(database, start_node, cleanup)
    rig.play()
    return rig


def lose_request(rig, exchange):
    """The server never hears of it."""


def lose_reply(rig, exchange):
    exchange.deliver()


def kill_node(rig, exchange):
    exchange.deliver()
    rig.node.kill()


def kill_server(rig, exchange):
    exchange.deliver()
    rig.server.restart()


def sweep(rig, fault, is_refused=False):
    """A round without a fault comes between, so that each strikes a drain that is settled."""
    writes = rig.play(is_refused)
    assert {"notes", "tokens", "users", "weir_progress"} <= {write.target for write in writes}
    for step in range(len(writes)):
        rig.strike(step, fault, is_refused)
        rig.play()


@standalone
@pytest.mark.parametrize("fault", [lose_request, lose_reply, kill_node, kill_server])
def test_a_fault_at_each_write_of_a_commit_without_transactions(rig, fault):
    sweep(rig, fault)


@standalone
def test_a_reply_is_lost_as_a_commit_is_refused_and_as_it_is_undone(rig):
    writes = rig.play(is_refused=True)
    steps = [step for step, write in enumerate(writes) if write.target == "users"]
    assert len(steps) > 3
    for step in steps[1:]:
        rig.strike(step, lose_reply, is_refused=True)


@pytest.mark.databases("mongodb")
def test_the_transaction_of_a_dead_node_is_ended_and_done_again(rig):
    rig.strike([write.target for write in rig.play()].index("users"), kill_node)


@pytest.mark.soak
@pytest.mark.parametrize("fault", [lose_request, lose_reply, kill_node, kill_server])
@pytest.mark.parametrize("is_refused", [False, True], ids=["taken", "undone"])
def test_every_fault_at_each_write_of_any_commit(rig, fault, is_refused):
    sweep(rig, fault, is_refused)


@standalone
def test_a_second_fault_at_each_write_of_the_recovery(rig):
    def lose(exchange):
        exchange.deliver()

    first = [write.target for write in rig.play()].index("users")
    for second in itertools.count(first + 1):
        rig.play(faults={first: lose, second: lose})
        if rig.relay.faults:
            break
    # A fence of two writes, the signature, the next stage with its note, and the end of two.
    assert second - first > 7


@standalone
def test_the_drain_waits_for_a_write_that_is_still_on_its_way(rig):
    """If it went on, the late insert could bring back a document that was deleted since."""
    may_arrive = threading.Event()

    def delay(exchange):
        exchange.hang_up_on_client()
        may_arrive.wait(DEADLINE_S)
        exchange.deliver()

    step = [write.target for write in rig.play()].index("notes")
    rig.relay.arm({step: delay})
    rig.send()
    wait_until(lambda: "is still open" in rig.node.log(), "the drain to say why it waits")
    assert rig.state() == rig.state_after(rig.rounds - 1)
    may_arrive.set()
    rig.check()


@pytest.mark.databases("mongodb")
def test_a_session_is_atomic_where_there_are_transactions(rig):
    """The test looks after the last write and after the commit, and then loses that reply."""
    seen = []

    def look(rig, exchange):
        exchange.deliver()
        seen.append((exchange.verb, rig.state()))

    count = len(rig.play())
    for step in count - 2, count - 1:
        rig.strike(step, look)
        verb, state = seen.pop()
        assert state == rig.state_after(rig.rounds - (verb != "commitTransaction"))
        rig.play()
    assert verb == "commitTransaction"
    rig.play(is_refused=True)


@pytest.mark.databases("mongodb")
@pytest.mark.parametrize(
    "failure",
    [
        {"errorCode": 112},
        {"errorCode": 11602},
        {"writeConcernError": {"code": 64, "errmsg": "waiting for replication timed out"}},
    ],
    ids=["conflict", "interrupted", "not-replicated"],
)
def test_the_server_fails_a_commit_and_the_driver_s_second_try(rig, failure):
    failures = rig.node.status()["drain"]["databases"][0]["failures"]
    data = {"failCommands": ["commitTransaction"]} | failure
    admin = rig.direct.client.admin
    admin.command("configureFailPoint", "failCommand", mode={"times": 2}, data=data)
    rig.play()
    assert rig.node.status()["drain"]["databases"][0]["failures"] > failures
