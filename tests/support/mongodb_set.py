"""A MongoDB replica set of several members, which holds elections only when it is told to."""

import contextlib

import pymongo

from support.daemon import Daemon
from support.mongodb import MongoDB
from support.process import wait_until

HOUR_MS = 3_600_000


class Member(MongoDB):
    def start(self):
        """It does not make a set of its own."""
        Daemon.start(self)

    def ask(self, *command, **options):
        with self.connect() as client:
            return client.admin.command(*command, **options)

    def become_primary(self):
        def is_primary():
            with contextlib.suppress(pymongo.errors.PyMongoError):
                self.ask("replSetFreeze", 0)
            with contextlib.suppress(pymongo.errors.PyMongoError):
                self.ask("replSetStepUp")
            return self.ask("hello")["isWritablePrimary"]

        wait_until(is_primary, "an election")


class ReplicaSet:
    """The first member starts as the primary. Can be the server of a MongoDatabase."""

    def __init__(self, folder, size, cleanup):
        self.members = [
            cleanup.enter_context(Member(folder / f"member{number}", has_transactions=True))
            for number in range(size)
        ]
        members = [{"_id": at, "host": member.endpoint} for at, member in enumerate(self.members)]
        settings = {"electionTimeoutMillis": HOUR_MS, "heartbeatIntervalMillis": 100}
        self.members[0].ask(
            "replSetInitiate", {"_id": "weir", "members": members, "settings": settings}
        )
        self.elect(self.members[0])

    def elect(self, member):
        member.become_primary()
        self.primary = member

    def url(self, name, via=None, password=None):
        hosts = ",".join(member.endpoint for member in self.members)
        return f"mongodb://{hosts}/{name}?replicaSet=weir"

    def connect(self):
        return self.primary.connect()
