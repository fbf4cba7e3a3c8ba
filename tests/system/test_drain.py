"""The drain while the database is slow, locked, away or unwilling, and across changes."""

import shutil
import subprocess

import pytest

from support.database import add_rows, database_status, drained_rows, locked, unavailable
from support.node import WRITE_BACK, StartError
from support.process import DEADLINE_S, program, wait_until


@pytest.fixture
def node(start_node):
    return start_node(WRITE_BACK)


def write(node, *requests):
    with node.client() as client:
        for verb, key, value in requests:
            assert client.store(verb, f"user:{key}", value) == b"STORED"


def test_a_key_written_again_while_it_drains_ends_with_the_later_value(node):
    with locked(node):
        write(node, ("set", "a", "early"))
        wait_until(lambda: database_status(node)["failures"] > 0)
        write(node, ("set", "a", "late"))
    assert drained_rows(node) == {"a": b"late"}


@pytest.mark.parametrize("outage", [locked, unavailable])
def test_retried_batches_apply_nothing_twice(node, outage):
    write(node, ("set", "log", ""))
    node.weirctl("drain", "wait")
    for letter in "abc":
        with outage(node):
            failures = database_status(node)["failures"]
            write(node, ("append", "log", letter))
            wait_until(lambda before=failures: database_status(node)["failures"] > before + 1)
            assert database_status(node)["error"]
    assert drained_rows(node) == {"log": b"abc"}
    assert database_status(node)["error"] is None


def test_a_locked_database_can_still_be_read_and_started_on(node):
    add_rows(node, {"a": b"row"})
    with locked(node), node.restart().client() as client:
        assert client.get("user:a") == b"row"


def test_a_deleted_database_file_takes_no_writes(node):
    write(node, ("set", "a", "1"))
    node.weirctl("drain", "wait")
    for path in node.folder.glob("weir.db*"):
        path.unlink()
    write(node, ("set", "b", "2"))
    wait_until(lambda: database_status(node)["error"])
    node.restart()
    assert drained_rows(node)["b"] == b"2"


def test_wait_outlasts_a_pause_and_a_dataplane(node, cleanup):
    node.weirctl("drain", "pause")
    write(node, ("set", "a", "1"))
    assert "timed out" in node.weirctl("--timeout", "0.1", "drain", "wait", check=False).stderr
    command = [program("weirctl"), "--data-dir", node.data_dir, "drain", "wait"]
    waiter = cleanup.enter_context(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
    cleanup.callback(waiter.kill)
    assert "the drain is paused" in waiter.stderr.readline()
    node.kill_dataplane()
    wait_until(lambda: node.status()["state"] == "serving")
    assert (waiter.poll(), node.sql("SELECT * FROM users")) == (None, [])
    node.weirctl("drain", "resume")
    assert waiter.wait(DEADLINE_S) == 0
    assert node.sql("SELECT id FROM users") == [("a",)]


def test_a_stop_gives_up_on_a_locked_database_and_loses_nothing(start_node):
    node = start_node(WRITE_BACK + "[drain]\nstop_timeout = 200ms")
    with locked(node):
        write(node, ("set", "a", "1"))
        assert node.stop() == 0
    assert "have not drained" in node.log()
    assert drained_rows(node.start()) == {"a": b"1"}


def test_pending_writes_keep_their_table_when_the_configuration_changes(node):
    node.weirctl("drain", "pause")
    write(node, ("set", "a", "for users"))
    node.configure("[keyspace user:]\ntable = people")
    write(node.restart(), ("set", "b", "for people"))
    assert drained_rows(node) == {"a": b"for users"}
    assert node.sql("SELECT id FROM people") == [("b",)]


def test_a_database_can_be_removed_only_once_it_has_drained(node):
    node.weirctl("drain", "pause")
    write(node, ("set", "a", "1"))
    node.kill()
    bare = node.config_path.read_text().partition("[database main]")[0]
    node.config_path.write_text(bare)
    with pytest.raises(StartError, match='pending writes for database "main"'):
        node.start()

    node.configure("")
    assert drained_rows(node.start()) == {"a": b"1"}
    assert node.stop() == 0
    node.config_path.write_text(bare)
    with node.start().client() as client:
        assert client.get("user:a") is None


def test_one_locked_database_does_not_stop_another(start_node):
    other = WRITE_BACK.replace("main", "other").replace("weir.db", "other.db")
    node = start_node(WRITE_BACK + other.replace("user:", "post:"))
    with locked(node), node.client() as client:
        client.set("user:a", "1")
        client.set("post:a", "2")
        wait_until(lambda: node.status()["drain"]["databases"][1]["rows"] == 1)
        assert node.status()["drain"]["backlog_bytes"] > 0
    assert drained_rows(node) == {"a": b"1"}


def test_a_journal_that_is_behind_its_database_is_refused(node):
    journal = node.data_dir / "journal"
    assert node.stop() == 0
    shutil.copy(journal, node.folder / "old")
    write(node.start(), ("set", "a", "1"))
    assert node.stop() == 0
    shutil.copy(node.folder / "old", journal)
    with pytest.raises(StartError, match="is behind the database"):
        node.start()
    assert journal.read_bytes() == (node.folder / "old").read_bytes()


def test_a_missing_database_or_table_stops_the_start(start_node):
    node = start_node(WRITE_BACK + "[keyspace user:]\ncreate_table = no", start=False)
    with pytest.raises(StartError, match=r"weir.ini:\d+: database \"main\": cannot open weir.db"):
        node.start()
    node.sql("CREATE TABLE other (id)")
    with pytest.raises(StartError, match=r'weir.ini:\d+: keyspace "user:": table "users" not fou'):
        node.start()
