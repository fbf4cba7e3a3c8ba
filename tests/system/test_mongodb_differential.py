"""Weir works operators out by itself. Here the server is the referee of what it makes of them."""

import json
import random

import bson
import pymongo
import pytest

from support.commits import commit_all, lwrite
from support.fleet import MONGODB
from support.mongodb import drain_and_list_refusals, needs_mongod

pytestmark = [pytest.mark.databases(*MONGODB), needs_mongod]

DOCUMENTS, TEMPLATES, RUNS = 40, 250, 600
# Each refusal takes the drain several transactions to find.
REFUSALS_MAX = 10
SCALARS = [0, 1, 2, 1.0, -0.5, 2**31 - 1, 2**40, "", "a", "b", True, False, None]
PATHS = ["a", "b", "c", "a.a", "a.b", "b.0", "b.1", "b.a", "c.0.a", "c.a.0", "c.1.0"]


class Maker(random.Random):
    def some(self, make, least=0):
        return [make() for _ in range(self.randint(least, 2))]

    def value(self, depth=2):
        kind = self.randrange(4) if depth else 0
        if kind < 2:
            return self.choice(SCALARS)
        members = self.some(lambda: self.value(depth - 1))
        return members if kind == 2 else {self.choice("ab"): member for member in members}

    def condition(self):
        name = self.choice(["$eq", "$ne", "$in", "$nin", "$exists", "$gt", "$gte", "$lt", "$lte"])
        if name in ("$in", "$nin"):
            return {name: self.some(lambda: self.value(1))}
        if name == "$exists":
            return {name: self.choice([True, False])}
        return {name: self.value(1) if name in ("$eq", "$ne") else self.choice(SCALARS[:-1])}

    def operand(self, name):
        if name == "$inc":
            return self.choice(SCALARS[:7])
        if name == "$pull":
            return self.choice([self.value(1), self.condition(), {"a": self.condition()}])
        if name in ("$push", "$addToSet") and self.randrange(3) == 0:
            return {"$each": self.some(self.value)}
        return self.value()

    def template(self, number):
        """A filter shows what it has matched by counting there, which the server never refuses."""
        if number % 2:
            where = dict(self.some(lambda: (self.choice(PATHS), self.condition()), least=1))
            return {"filter": where, "change": {"$inc": {f"hits{number}": 1}}, "multi": True}
        change = {}
        for path in {path[0]: path for path in self.some(lambda: self.choice(PATHS), 1)}.values():
            name = self.choice(["$set", "$unset", "$inc", "$push", "$addToSet", "$pull"])
            change.setdefault(name, {})[path] = self.operand(name)
        return {"filter": {"_id": "?1"}, "change": change, "upsert": True}


def contents(collection):
    """Types count, and the order of all but top-level fields."""
    return {
        (document["_id"], name): (value, bson.encode({"": value}))
        for document in collection.find()
        for name, value in document.items()
    }


def is_taken(collection, template, key):
    try:
        if template.get("multi"):
            collection.update_many(template["filter"], template["change"])
        else:
            collection.update_one({"_id": key}, template["change"], upsert=True)
    except pymongo.errors.WriteError:
        return False
    return True


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.soak) for seed in range(1, 20))]
)
def test_random_statements_leave_what_the_server_would(database, start_node, cleanup, seed):
    maker, direct = Maker(seed), cleanup.enter_context(database.connect())
    referee = direct.referee.with_options(write_concern=pymongo.WriteConcern(w=1))
    documents = [{"_id": key} | {f: maker.value(3) for f in "abc"} for key in range(DOCUMENTS)]
    referee.insert_many(documents)
    direct.docs.insert_many(documents)
    templates = [{"update": "docs"} | maker.template(number) for number in range(TEMPLATES)]
    config = "".join(database.statement(f"t{at}", each) for at, each in enumerate(templates))
    node = start_node(database.section() + config)

    sessions, refusals = [], 0
    for _ in range(RUNS):
        number, key = maker.randrange(TEMPLATES), maker.randrange(DOCUMENTS + 5)
        taken = is_taken(referee, templates[number], key)
        if taken or refusals < REFUSALS_MAX:
            refusals += not taken
            sessions.append([lwrite(f"t{number}", [] if number % 2 else [key])])
    with node.client() as client:
        commit_all(client, sessions)
    refused = drain_and_list_refusals(node)

    got, expected = contents(direct.docs), contents(referee)
    for place in sorted(got.keys() | expected.keys()):
        source = templates[int(place[1][4:])] if place[1].startswith("hits") else ""
        assert got.get(place) == expected.get(place), f"{place} {json.dumps(source)}"
    assert len(refused) == refusals == REFUSALS_MAX
