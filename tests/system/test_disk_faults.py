"""A failed sync or a full disk is never acknowledged, and costs nothing that was."""

import contextlib
import errno
import os

import pytest

from support.database import drained_rows
from support.disks import FailingDisk, SmallFileSystem
from support.network import HOST
from support.node import PINNED, WRITE_BACK, StartError
from support.process import wait_until

CACHE_LINE = {"PMEM2_FORCE_GRANULARITY": "CACHE_LINE"}
VALUE = b"v" * 100_000

both_paths = pytest.mark.parametrize("env", [{}, CACHE_LINE], ids=["file", "cache-line"])


@pytest.fixture
def small(tmp_path, cleanup):
    return cleanup.enter_context(contextlib.closing(SmallFileSystem(tmp_path / "small", "40M")))


def journal_on(file_system):
    return f"[journal]\npath = {file_system.path}/journal\n{PINNED}"


@pytest.mark.parametrize(
    ("error", "write"),
    [
        (errno.EIO, "set pin:a 0 0 3\r\nnew\r\n"),
        (errno.ENOSPC, "set user:a 0 0 3\r\nnew\r\n"),
        (errno.EIO, "delete pin:a\r\n"),
        (errno.EDQUOT, "lcommit t 1\r\n"),
    ],
    ids=["pinned", "write-back", "delete", "commit"],
)
def test_a_failed_sync_is_not_acknowledged(start_node, tmp_path, error, write):
    disk = FailingDisk(tmp_path)
    node = start_node("[session]\nlease_time = 1m" + PINNED + WRITE_BACK, env=disk.env)
    with node.client() as client:
        assert client.set("pin:kept", "1") == client.set("user:kept", "2") == b"STORED"
        assert client.set("pin:a", "old") == b"STORED"
        client.expect("lbegin t\r\nlset t pin:t 0 0 1\r\nt\r\n", "OK\r\nSTORED\r\n")
        node.weirctl("drain", "pause")
        with disk.failing(error):
            with pytest.raises(ConnectionError):
                client.send(write)
                client.read_line()
            complaint = f"cannot make writes durable: {os.strerror(error)}"
            wait_until(lambda: complaint in node.log(), "the node to say why")
            node.kill()
            with pytest.raises(StartError, match=os.strerror(error)):
                node.start()
    with node.restart().client() as client:
        assert client.get("pin:kept") == b"1"
        assert client.set("user:a", "later") == b"STORED"
    assert drained_rows(node) == {"kept": b"2", "a": b"later"}


def test_a_journal_that_does_not_fit_is_refused_and_its_space_given_back(start_node, small):
    node = start_node(journal_on(small) + "[journal]\nsize = 64M", start=False)
    with pytest.raises(StartError, match=r"cannot allocate .*journal.size.*No space left"):
        node.start()
    node.configure("[journal]\nsize = 32M")
    node.restart()


@both_paths
def test_a_disk_that_fills_up_later_takes_no_room_from_the_journal(start_node, small, env):
    node = start_node(journal_on(small) + "[node]\nrequest_timeout = 1m", env=env)
    with small.full():
        with node.client() as client:
            for number in range(400):
                assert client.set(f"pin:{number % 9}", VALUE + b"%d" % number) == b"STORED"
        with node.restart().client() as client:
            assert client.get("pin:3") == VALUE + b"399"


@both_paths
def test_a_write_that_a_full_disk_has_no_block_for_is_not_acknowledged(start_node, small, env):
    """As on a file system that copies on write, or one that is thinly provisioned."""
    node = start_node(journal_on(small), env=env)
    HOST.run("fallocate", "--punch-hole", "-o", "2M", "-l", "30M", small.path / "journal")
    stored = []
    with small.full(), node.client() as client, pytest.raises(ConnectionError):
        for number in range(11):
            assert client.set(f"pin:{number}", VALUE) == b"STORED"
            stored.append(f"pin:{number}")
    assert len(stored) == (1 << 20) // len(VALUE)
    with node.restart().client() as client:
        assert [client.get(key) for key in stored] == [VALUE] * len(stored)
        assert client.set("pin:more", VALUE) == b"STORED"
