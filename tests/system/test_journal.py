"""The journal as an operator meets it: full, damaged, torn, or on the wrong medium."""

import hashlib
import os
import signal
import tempfile

import pytest

from support.node import PINNED, WRITE_BACK, StartError

RING_OFFSET = 1 << 20
VALUE = b"v" * 100_000
IMPATIENT = "[node]\nrequest_timeout = 300ms\n"


def journal_of(node):
    return node.data_dir / "journal"


def overwrite(node, offset, data):
    with journal_of(node).open("r+b") as file:
        file.seek(offset)
        file.write(data)


def assert_refused_untouched(node, cause):
    before = hashlib.sha256(journal_of(node).read_bytes()).digest()
    with pytest.raises(StartError, match=cause):
        node.start()
    assert node.process.returncode != 0
    assert hashlib.sha256(journal_of(node).read_bytes()).digest() == before


def fill(client, prefix):
    """Returns how many writes were stored, and the refusal."""
    for count in range(10_000):
        if (reply := client.set(f"{prefix}{count}", VALUE)) != b"STORED":
            return count, reply
    pytest.fail("it never filled up")


@pytest.fixture
def stopped(start_node):
    node = start_node(PINNED)
    with node.client() as client:
        for number in range(20):
            assert client.set(f"pin:{number}", f"value {number:02}") == b"STORED"
    assert node.stop() == 0
    return node


def test_damage_stops_the_start_until_it_is_repaired(stopped):
    for marker in b"value 00", b"value 19":
        offset = journal_of(stopped).read_bytes().index(marker)
        overwrite(stopped, offset, b"X")
        assert_refused_untouched(stopped, r"journal .*/journal: it is damaged at byte \d+")
        overwrite(stopped, offset, b"v")
    with stopped.start().client() as client:
        assert client.stats()["curr_items"] == 20


def test_an_unknown_format_stops_the_start(stopped):
    overwrite(stopped, 8, b"\x63")
    assert_refused_untouched(stopped, "unknown format version 99")
    overwrite(stopped, 0, b"SQLite f")
    assert_refused_untouched(stopped, "not a Weir journal")


@pytest.mark.parametrize("is_live", [False, True], ids=["from the start", "from a change"])
def test_a_node_serves_with_no_journal_but_its_own(start_node, is_live):
    node, other = start_node("" if is_live else PINNED), start_node(PINNED)
    node.configure(PINNED)
    node.weirctl("config", "reload")
    with node.client() as client:
        assert client.set("pin:k", "v") == b"STORED"
    node.kill()
    other.kill()
    own = journal_of(node).rename(node.folder / "moved")
    with pytest.raises(StartError, match=r"it is missing, .* remove .*/journal-id"):
        node.start()
    assert not journal_of(node).exists()
    journal_of(other).rename(journal_of(node))
    assert_refused_untouched(node, "it is another journal")
    node.configure(f"[journal]\npath = {own}")
    with node.start().client() as client:
        assert client.get("pin:k") == b"v"


def test_a_journal_id_of_another_release_stops_the_start(stopped):
    binding = stopped.data_dir / "journal-id"
    binding.write_text(foreign := binding.read_text().replace(" 1 ", " 2 "))
    assert_refused_untouched(stopped, "unknown format version")
    assert binding.read_text() == foreign


def test_a_truncated_journal_stops_the_start(stopped):
    os.truncate(journal_of(stopped), 8 << 20)
    assert_refused_untouched(stopped, "cut short")


def test_a_torn_tail_is_cut_off(stopped):
    header = journal_of(stopped).read_bytes()[:RING_OFFSET]
    with stopped.start().client() as client:
        assert client.set("pin:torn", b"half of this is lost") == b"STORED"
    stopped.kill()
    # As if the power had failed while the record was being written.
    overwrite(stopped, 0, header)
    overwrite(stopped, journal_of(stopped).read_bytes().index(b"this is lost"), bytes(12))
    with stopped.start().client() as client:
        assert client.get("pin:torn") is None
        assert client.get("pin:19") == b"value 19"
    assert "torn tail" in stopped.log()


def test_a_journal_full_of_pending_writes_refuses_writers_and_nothing_else(start_node):
    node = start_node(IMPATIENT + PINNED + WRITE_BACK)
    with node.client() as client:
        assert client.set("pin:a", "1") == b"STORED"
        node.weirctl("drain", "pause")
        count, refusal = fill(client, "user:")
        assert refusal == b"SERVER_ERROR journal full"
        assert client.get("user:0") == VALUE
        assert client.get(f"user:{count}") is None
        assert client.set("plain", "1") == b"STORED"
        assert client.ask("delete pin:a") == b"DELETED"
    node.restart().weirctl("drain", "wait")
    assert node.sql("SELECT count(*) FROM users") == [(count,)]


@pytest.mark.parametrize(
    ("config", "refusal"),
    [
        ("", b"SERVER_ERROR journal full"),
        ("memory = 32M\n[journal]\nsize = 64M", b"SERVER_ERROR out of memory for pinned items"),
    ],
    ids=["journal", "memory"],
)
def test_at_the_pinned_limit_deletes_free_space(start_node, config, refusal):
    node = start_node(IMPATIENT + config + PINNED)
    with node.client() as client:
        count, reply = fill(client, "pin:")
        assert reply.startswith(refusal)
    with node.restart().client() as client:
        assert client.stats()["curr_items"] == count
        assert client.ask("delete pin:0") == b"DELETED"
        assert client.set("pin:0", VALUE) == b"STORED"


def test_the_journal_is_reused_for_ever(start_node):
    node = start_node("[node]\nrequest_timeout = 1m" + PINNED + WRITE_BACK)
    with node.client() as client:
        assert client.set("pin:old", "a") == b"STORED"
        for number in range(700):
            for key in f"pin:{number % 50}", f"user:{number % 50}":
                client.send(b"set %s 0 0 %d\r\n%s\r\n" % (key.encode(), len(VALUE), VALUE))
            client.send("append pin:old 0 0 1\r\nb\r\n")
        client.expect("", "STORED\r\n" * 2100)
    journal = node.status()["journal"]
    assert journal["safe_lsn"] > 4 * journal["capacity_bytes"]
    with node.restart().client() as client:
        assert client.get("pin:old") == b"a" + b"b" * 700


def test_cache_traffic_and_durable_writes_go_on_while_control_is_frozen(start_node):
    node = start_node(PINNED + WRITE_BACK)
    node.process.send_signal(signal.SIGSTOP)
    with node.client() as client:
        for key in "plain", "pin:a", "user:a":
            assert client.set(key, "1") == b"STORED"
            assert client.get(key) == b"1"


def test_it_says_which_medium_it_has(start_node):
    assert start_node(PINNED).status()["journal"]["medium"] == "a file, synced in groups"
    forced = start_node(PINNED, env={"PMEM2_FORCE_GRANULARITY": "CACHE_LINE"})
    assert "cache line (VOLATILE)" in forced.status()["journal"]["medium"]
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        in_memory = start_node(f"[journal]\npath = {folder}/journal" + PINNED)
        assert "is volatile, since its file system is in memory" in in_memory.log()


def test_two_nodes_cannot_share_a_journal(start_node):
    first = start_node(PINNED)
    with pytest.raises(StartError, match="another node is using it"):
        start_node(f"[journal]\npath = {journal_of(first)}" + PINNED)
