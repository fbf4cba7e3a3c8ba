"""
MongoDB, and a test's database on it.

The server is the one at WEIR_TEST_MONGODB_URL, or else a mongod from PATH, or else what ./run has
installed under build/: conda-forge's mongod, or failing that SecantusDB, a compatible server.
"""

import contextlib
import json
import os
import secrets
import shutil
import signal
import socket
from urllib.parse import urlsplit

import pymongo
import pytest

from support.daemon import PASSWORD, USER, Daemon
from support.network import HOST
from support.process import DEADLINE_S, ROOT, wait_until
from support.tables import Database, section

GIVEN_URL = os.environ.get("WEIR_TEST_MONGODB_URL")
MONGOD = shutil.which("mongod") or max(ROOT.glob("build/mongodb-*/bin/mongod"), default=None)
SECANTUSDB = max(ROOT.glob("build/secantusdb-*"), default=ROOT / "build/secantusdb")

# Tests share two cores with several servers, and restart them often.
LIGHT_MONGOD = [
    "--quiet",
    "--wiredTigerCacheSizeGB=0.25",
    "--wiredTigerEngineConfigString=log=(file_max=4MB,prealloc=false)",
    "--setParameter=diagnosticDataCollectionEnabled=false",
    "--setParameter=disableLogicalSessionCacheRefresh=true",
    "--setParameter=enableTestCommands=true",
]

needs_mongod = pytest.mark.skipif(
    not (MONGOD or GIVEN_URL), reason="it is about MongoDB's own behaviour, and this is a stand-in"
)


def drain_and_list_refusals(node):
    """Waits for the drain. Returns the database's message for each commit that is set aside."""
    waited = node.weirctl("drain", "wait", check=False)
    if waited.returncode == 0:
        return []
    assert "set aside" in waited.stderr
    failed = json.loads(node.weirctl("--json", "drain", "failed").stdout)
    writes = failed["writes"] + failed["statements"]
    return list({w["commit"]: w["message"] for w in writes if w["state"] == "refused"}.values())


def describe_mongodb():
    if GIVEN_URL:
        return "the server at WEIR_TEST_MONGODB_URL"
    if MONGOD:
        return f"{MONGOD}, {HOST.run(MONGOD, '--version').stdout.splitlines()[0]}"
    return f"a stand-in, {SECANTUSDB.name}, since there is no mongod and no WEIR_TEST_MONGODB_URL"


def _connect(url, **options):
    """Its writes are journalled, so they survive the kill that a test may deal next."""
    patience_ms = DEADLINE_S * 1000
    client = pymongo.MongoClient(url, serverSelectionTimeoutMS=patience_ms, journal=True, **options)
    return contextlib.closing(client)


class MongoDB(Daemon):
    """With `has_transactions` it is a replica set of one, and otherwise a standalone server."""

    # The stand-in can hang after SIGTERM.
    STOP_SIGNAL = signal.SIGTERM if MONGOD else signal.SIGKILL

    def __init__(self, *arguments, has_transactions, **options):
        self.has_transactions, self.has_user = has_transactions, False
        super().__init__(*arguments, **options)
        if self.certificates:
            with self.connect() as client:
                client.admin.command(
                    "createUser", USER, pwd=PASSWORD, roles=["root"], writeConcern={"j": True}
                )
            self.has_user = True
            self.restart()

    def initialise(self):
        self.data_dir.mkdir()

    def _key_file(self):
        """A replica set that checks passwords needs one for its members too."""
        path = self.folder / "members.key"
        path.touch(0o600)
        path.write_text(secrets.token_hex(16))
        return path

    def _mongod(self):
        command = [MONGOD, "--bind_ip", self.host, "--dbpath", self.data_dir, "--nounixsocket"]
        command += LIGHT_MONGOD
        if self.has_transactions:
            command += ["--replSet", "weir", "--oplogSize=64"]
            # Or else SIGTERM begins with fifteen seconds for clients to find another member.
            command += ["--setParameter=shutdownTimeoutMillisForSignaledShutdown=0"]
            if self.has_user:
                command += ["--keyFile", self._key_file()]
        if tls := self.certificates:
            both = self.folder / "server.pem"
            both.write_text(tls.server.read_text() + tls.server_key.read_text())
            command += ["--tlsMode", "requireTLS", "--tlsCertificateKeyFile", both]
            command += ["--tlsCAFile", tls.authority, "--tlsAllowConnectionsWithoutCertificates"]
        return command

    def _secantusdb(self):
        command = [SECANTUSDB / "bin/secantusd-py", "--host", self.host, "--log-level", "WARNING"]
        # Without this flag it ignores a write concern that asks for the journal.
        command += ["--storage-path", self.data_dir, "--sync-on-commit"]
        if not self.has_transactions:
            command += ["--standalone"]
        if tls := self.certificates:
            command += ["--tls-cert-file", tls.server, "--tls-key-file", tls.server_key]
        return command

    def command(self):
        command = self._mongod() if MONGOD else self._secantusdb()
        return [*command, "--port", self.port, *(["--auth"] if self.has_user else [])]

    def url(self, name, via=None, password=None):
        account = f"{USER}:{password}@" if password else f"{USER}@" if self.has_user else ""
        # A replica set would tell the client its real address.
        options = ["directConnection=true"] * bool(via) + ["authSource=admin"] * self.has_user
        return f"mongodb://{account}{(via or self).endpoint}/{name}?{'&'.join(options)}".rstrip("?")

    def connect(self):
        options = {"directConnection": True}
        if self.certificates:
            options |= {"tls": True, "tlsCAFile": str(self.certificates.authority)}
        if self.has_user:
            options |= {"username": USER, "password": PASSWORD}
        return _connect(f"mongodb://{self.endpoint}", **options)

    def is_serving(self):
        with contextlib.suppress(OSError), socket.create_connection(self.address):
            return True
        return False

    def start(self):
        super().start()
        with self.connect() as client:
            if self.has_transactions and "setName" not in client.admin.command("ismaster"):
                members = [{"_id": 0, "host": self.endpoint}]
                with contextlib.suppress(pymongo.errors.OperationFailure):  # It was done before.
                    client.admin.command("replSetInitiate", {"_id": "weir", "members": members})
            wait_until(lambda: client.admin.command("ismaster")["ismaster"], "a primary")


class GivenMongoDB:
    """Somebody else's server. Tests that need more of it than a database are skipped."""

    def __init__(self, has_transactions, certificates):
        with self.connect() as client:
            hello = client.admin.command("ismaster")
        if has_transactions != ("setName" in hello or hello.get("msg") == "isdbgrid"):
            pytest.skip("the server at WEIR_TEST_MONGODB_URL is of the other kind")
        if certificates:
            self._refuse()

    def _refuse(self, *_):
        pytest.skip("the server at WEIR_TEST_MONGODB_URL is not ours to stop, guard or relay")

    kill = stop = start = restart = frozen = _refuse
    address = property(_refuse)

    def url(self, name, via=None, password=None):
        given = urlsplit(GIVEN_URL)
        options = [given.query] if given.query else []
        if given.username and "authsource=" not in given.query.lower():
            options.append(f"authSource={given.path.strip('/') or 'admin'}")
        return given._replace(path=f"/{name}", query="&".join(options)).geturl()

    def connect(self):
        return _connect(GIVEN_URL)

    def revive(self):
        """It was never stopped."""

    close = revive


class MongoDatabase(Database):
    KEY = "_id"

    def __init__(self, kind, server, name):
        super().__init__(kind, server, name)
        self.integer_keyed = set()

    def url(self, via=None, password=None):
        return self.server.url(self.name, via, password)

    @contextlib.contextmanager
    def connect(self):
        """Gives pymongo's Database."""
        with self.server.connect() as client:
            yield client[self.name]

    def keyspace(self, prefix, table, **options):
        """A collection cannot say what type its keys have."""
        if table in self.integer_keyed:
            options.setdefault("key_type", "integer")
        return super().keyspace(prefix, table, **options)

    def create_table(self, table, key="text", **_columns):
        options = {"collation": {"locale": "en", "strength": 2}} if key == "blind" else {}
        if key == "integer":
            self.integer_keyed.add(table)
        with self.connect() as database:
            database.create_collection(table, **options)

    def insert(self, table, key, **columns):
        with self.connect() as database:
            database[table].insert_one({self.KEY: key} | columns)

    def update(self, table, key, **columns):
        with self.connect() as database:
            database[table].update_many({} if key is None else {self.KEY: key}, {"$set": columns})

    def select(self, table):
        """Leaves out the fields that Weir keeps for itself."""
        with self.connect() as database:
            return [
                {name: value for name, value in document.items() if not name.startswith("_weir")}
                for document in database[table].find()
            ]

    def forbid(self, table, column, value):
        spellings = [value, value.encode()] if isinstance(value, str) else [value]
        with self.connect() as database:
            database.command("collMod", table, validator={column: {"$nin": spellings}})

    def allow(self, table):
        with self.connect() as database:
            database.command("collMod", table, validator={})

    def statement(self, name, template, **options):
        usual = {"database": "main", "mongodb": json.dumps(template)}
        return section(f"statement {name}", **usual | options)

    def increment(self, name, table, column, **options):
        template = {"update": table, "filter": {self.KEY: "?1"}, "change": {"$inc": {column: "?2"}}}
        return self.statement(name, template, **options)

    def insertion(self, name, table, *columns, **options):
        document = {column: f"?{at + 1}" for at, column in enumerate([self.KEY, *columns])}
        return self.statement(name, {"insert": table, "document": document}, **options)

    def close(self):
        self.server.revive()
        with self.server.connect() as client:
            # A node that was killed may have left a transaction, which would hold this up.
            if not GIVEN_URL and self.server.has_transactions:
                with contextlib.suppress(pymongo.errors.OperationFailure):
                    client.admin.command("killAllSessions", [])
            client.drop_database(self.name)
