"""A node in front of a test's database, of whatever kind."""

import json

from support.process import wait_until
from support.proxy import Proxy

PATIENT = """
[node]
request_timeout = 1m
[session]
lease_time = 1m
outcome_time = 1h
"""


class Site:
    """After start() it has a `node`, and a `client` of that."""

    def __init__(self, database, start_node, cleanup):
        self.database, self._start_node, self._cleanup = database, start_node, cleanup
        self.node = self.client = self.proxy = None

    def users(self, key="text", value="text", **options):
        """Makes the table `users`, and returns the keyspace user: for it."""
        self.database.create_table("users", key, value=value)
        return self.database.keyspace("user:", "users", **options)

    def counters(self, *keys, **options):
        """Makes the table `counters` with these rows, and returns the statement `add` for it."""
        self.database.create_table("counters", n="integer")
        for key in keys:
            self.database.insert("counters", key, n=0)
        return self.database.increment("add", "counters", "n", **options)

    def start(self, *config, proxied=False, **options):
        """`options` are the database's. If `proxied`, a server is reached through `proxy`."""
        if proxied and self.database.server is not None:
            self.proxy = self._cleanup.enter_context(Proxy(self.database.server))
            options = {"url": self.database.url(self.proxy), "tls": "off"} | options
        self.node = self._start_node(PATIENT + self.database.section(**options) + "".join(config))
        return self.connect()

    def connect(self):
        self.client = self._cleanup.enter_context(self.node.client())
        return self.client

    def restart(self):
        self.node.restart()
        return self.connect()

    def outage(self):
        """For a proxied site. It is much quicker than killing the server."""
        return self.proxy.down() if self.proxy else self.database.away()

    def drain(self, *words):
        """What `weirctl drain` answers, or None if it fails."""
        run = self.node.weirctl("--json", "drain", *words, check=False)
        return json.loads(run.stdout) if run.returncode == 0 else None

    def status(self, index=0):
        return self.drain("status")["databases"][index]

    def await_failures(self, count=1):
        target = self.status()["failures"] + count
        wait_until(lambda: self.status()["failures"] >= target, "the drain to fail")

    def values(self, table="users", column="value"):
        """{key: value} as the database has them now, with bytes for text."""
        found = self.database.column(table, column).items()
        return {key: value.encode() if isinstance(value, str) else value for key, value in found}

    def drained(self, table="users", column="value"):
        """The same, once all that was acknowledged is there."""
        self.node.weirctl("drain", "wait")
        return self.values(table, column)
