"""Helpers for tests of a node with WRITE_BACK's keyspace."""

import contextlib
import os
import signal
import sqlite3

from support.process import DEADLINE_S


def drained_rows(node):
    """The table as {id: profile}, once all that was acknowledged has reached it."""
    node.weirctl("drain", "wait")
    return dict(node.sql("SELECT id, profile FROM users"))


def add_rows(node, rows, flags=0):
    """Writes behind the cache's back, so the keys are not resident."""
    for key, value in rows.items():
        node.sql("INSERT INTO users (id, profile, flags) VALUES (?, ?, ?)", key, value, flags)


def database_status(node):
    return node.status()["drain"]["databases"][0]


@contextlib.contextmanager
def locked(node):
    """Another program holds the write lock. Reads go on."""
    database = sqlite3.connect(node.folder / "weir.db", timeout=DEADLINE_S, isolation_level=None)
    with contextlib.closing(database):
        database.execute("BEGIN IMMEDIATE")
        yield


@contextlib.contextmanager
def unavailable(node):
    """Neither reads nor writes of the table work."""
    node.sql("ALTER TABLE users RENAME TO away")
    yield
    node.sql("ALTER TABLE away RENAME TO users")


@contextlib.contextmanager
def control_frozen(node):
    """The control process is still attached, but does nothing."""
    os.kill(node.process.pid, signal.SIGSTOP)
    os.waitpid(node.process.pid, os.WUNTRACED)
    yield
    if node.process.poll() is None:
        os.kill(node.process.pid, signal.SIGCONT)


def start_with_schema(start_node, config, *statements):
    """A node whose database was made beforehand."""
    node = start_node(config, start=False)
    for statement in statements:
        node.sql(statement)
    return node.start()
