"""A clean stop keeps the cache, and nothing in it that may have gone stale."""

import os
import shutil
import signal
import threading
from pathlib import Path

import pytest

from support.database import add_rows, control_frozen, start_with_schema
from support.node import PINNED, WRITE_BACK
from support.process import wait_until

# So that a slow machine cannot make the cache too old, or cut its saving short.
WARM = "[node]\nwarm_time = 1h\nwarm_save_time = 1h\n"
LARGE = bytes(range(256)) * 4000


def restart_cleanly(node, config=""):
    assert node.stop() == 0
    node.configure(config)
    return node.start()


def store(node, items):
    with node.client() as client:
        for key, value in items.items():
            assert client.set(key, value) == b"STORED"


def fetch(node, *keys):
    with node.client() as client:
        return [client.get(key) for key in keys]


def test_items_keep_their_values_flags_and_expiry(start_node, either_port):
    node = start_node(WARM, wire=either_port)
    many = {f"k{number}": b"%d" % number for number in range(500)} | {"large": LARGE, "empty": b""}
    store(node, many)
    with node.client() as client:
        client.expect("ms a 1 F7 T9000\r\nx\r\nmd a I\r\nms gone 1 T-1\r\nx\r\n", "HD\r\n" * 3)
        cas = client.ask("mg k1 c")
    restart_cleanly(node, "[node]\nworkers = 1\nmemory = 48M\n")
    assert fetch(node, *many, "gone") == [*many.values(), None]
    with node.client() as client:
        _, flags, life, *marks = client.ask("mg a f t").split()
        assert (flags, b"X" in marks) == (b"f7", True) and 8000 < int(life[1:]) <= 9000
        assert client.ask("mg k1 c") != cas
        assert client.stats()["curr_items"] == len(many) + 1


def test_a_node_without_a_data_dir_starts_cold(start_node):
    node = start_node(start=False)
    node.config.remove_option("node", "data_dir")
    node.configure("")
    folder = Path(f"/tmp/weir-{os.geteuid()}-{node.host}-{node.port}")
    store(node.start(), {"a": "old"})
    assert fetch(restart_cleanly(node), "a") == [None]
    assert node.stop() == 0
    assert not (folder / "cache").exists()
    shutil.rmtree(folder)


def test_a_saved_cache_is_used_only_once(start_node):
    node = start_node(WARM)
    store(node, {"a": "old"})
    store(restart_cleanly(node), {"a": "new"})
    assert fetch(node.restart(), "a") == [None]


@pytest.mark.parametrize("warm_time", ["0", "1ms"])
def test_a_cache_that_is_too_old_is_dropped(start_node, warm_time):
    node = start_node(WARM)
    store(node, {"a": "old"})
    assert fetch(restart_cleanly(node, f"[node]\nwarm_time = {warm_time}"), "a") == [None]
    assert not (node.data_dir / "cache").exists()


def test_rows_stay_cached_until_their_keyspace_changes(start_node):
    node = start_node(WARM + WRITE_BACK + PINNED)
    add_rows(node, {"read": "1"})
    store(node, {"user:drained": "2", "pin:a": "3", "job:a": "4", "plain": "5"})
    node.weirctl("drain", "wait")
    node.weirctl("drain", "pause")
    store(node, {"user:pending": "6"})
    keys = "user:read", "user:drained", "pin:a", "job:a", "plain", "user:pending"
    values = fetch(node, *keys)
    assert node.stop() == 0
    node.sql("UPDATE users SET profile = 'direct'")
    assert fetch(node.start(), *keys) == values == [b"1", b"2", b"3", b"4", b"5", b"6"]

    node.weirctl("drain", "wait")
    restart_cleanly(node, "[keyspace user:]\nmode = write-through\n[keyspace job:]\nmode = pinned")
    assert fetch(node, *keys) == [b"direct", b"direct", b"3", None, b"5", b"6"]


def test_another_journal_means_a_cold_start(start_node):
    node = start_node(WARM + PINNED)
    store(node, {"a": "old"})
    assert node.stop() == 0
    node.give_up_journal()
    assert fetch(node.start(), "a") == [None]


def test_a_key_that_a_database_may_be_changing_is_not_kept(start_node):
    config = "[node]\nrequest_timeout = 1h\n[session]\nlease_time = 1m\n"
    node = start_node(WARM + WRITE_BACK + config + "[keyspace user:]\nmode = write-through\n")
    store(node, {"user:a": "old", "own": "old", "plain": "kept"})
    with node.client() as writer, node.client() as session, control_frozen(node):
        session.expect("lbegin t\r\nldelete t own\r\nlvalidate t\r\n", "OK\r\nDELETED\r\nOK\r\n")
        # One worker runs both in one turn.
        writer.send("set marker 0 0 1\r\nx\r\nset user:a 0 0 3\r\nnew\r\n")
        wait_until(lambda: session.get("marker"))
        node.stop_dataplane()
        node.kill()
    node.sql("UPDATE users SET profile = 'new'")
    assert fetch(node.start(), "user:a", "own", "plain") == [b"new", None, b"kept"]


def test_a_commit_that_is_kept_is_still_known_to_have_committed(start_node):
    node = start_node(WARM + "[session]\noutcome_time = 1h\n")
    with node.client() as client:
        client.expect(
            "lbegin t\r\nlset t a 0 0 1\r\n1\r\nlcommit t 1\r\n", "OK\r\nSTORED\r\nCOMMITTED\r\n"
        )
    with restart_cleanly(node).client() as client:
        assert (client.get("a"), client.ask("lcommit t 1")) == (b"1", b"COMMITTED")


def test_no_client_has_won_an_item_after_a_restart(start_node):
    node = start_node(WARM)
    store(node, {"stale": "x"})
    with node.client() as client:
        client.expect("mg new N9000\r\nmd stale I\r\nmg stale\r\n", "HD W\r\nHD\r\nHD X W\r\n")
    with restart_cleanly(node).client() as client:
        client.expect("mg new\r\nmg stale\r\n", "EN\r\nHD X W\r\n")


def test_a_stop_that_overtakes_a_discard_does_not_keep_the_value(start_node):
    table = "CREATE TABLE users (id TEXT PRIMARY KEY, profile CHECK (length(profile) < 3), flags)"
    node = start_with_schema(start_node, WARM + WRITE_BACK, table)
    store(node, {"user:a": "refused"})
    assert node.weirctl("drain", "wait", check=False).returncode == 1
    ((number,),) = node.sql("SELECT commit_lsn FROM weir_set_aside")
    discard = threading.Thread(
        target=lambda: node.weirctl("drain", "discard", "main", number, check=False)
    )
    dataplane = node.dataplane_pid
    os.kill(dataplane, signal.SIGSTOP)
    discard.start()
    wait_until(lambda: not node.sql("SELECT 1 FROM weir_set_aside"))
    node.process.terminate()
    wait_until(lambda: node.status()["state"] == "stopping")
    # As if it had saved its cache and exited, with the news unread.
    (node.data_dir / "cache").touch()
    os.kill(dataplane, signal.SIGKILL)
    node.process.wait()
    discard.join()
    assert not (node.data_dir / "cache").exists()


def test_a_delayed_flush_is_not_forgotten(start_node):
    node = start_node(WARM)
    store(node, {"a": "x"})
    with node.client() as client:
        assert client.ask("flush_all 9000") == b"OK"
    with restart_cleanly(node).client() as client:
        assert 8000 < int(client.ask("mg a t").split()[1][1:]) <= 9000


@pytest.mark.parametrize("evict", ["yes", "no"])
def test_a_smaller_store_takes_what_fits_and_goes_on(start_node, evict):
    node = start_node(WARM + PINNED + f"[node]\nmemory = 128M\nworkers = 2\nevict = {evict}\n")
    keys = [f"k{number}" for number in range(60)]
    store(node, {"pin:a": "safe"} | dict.fromkeys(keys, LARGE))
    found = fetch(restart_cleanly(node, "[node]\nmemory = 32M"), "pin:a", *keys)
    assert found[0] == b"safe" and set(found[1:]) == {LARGE, None}
    with node.client() as client:
        assert client.ask("flush_all") == b"OK"
        wait_until(lambda: client.set("more", LARGE) == b"STORED")


def test_damage_costs_only_what_follows_it(start_node):
    node = start_node(WARM)
    keys = [f"k{number}" for number in range(20)]
    store(node, dict.fromkeys(keys, LARGE))
    assert node.stop() == 0
    with (node.data_dir / "cache").open("r+b") as file:
        file.seek(10 << 20)
        file.write(b"damage")
    assert set(fetch(node.start(), *keys)) == {LARGE, None}
    assert "the rest of them were damaged" in node.log()


def test_a_file_of_another_release_is_put_aside_untouched(start_node):
    node = start_node(WARM)
    store(node, {"a": "x"})
    assert node.stop() == 0
    saved = node.data_dir / "cache"
    assert saved.stat().st_mode & 0o077 == 0
    foreign = saved.read_bytes().replace(b"WEIRWARM\x01", b"WEIRWARM\x02")
    saved.write_bytes(foreign)
    assert fetch(node.start(), "a") == [None]
    assert (node.data_dir / "cache.unknown").read_bytes() == foreign
    assert "format version 2" in node.log()
