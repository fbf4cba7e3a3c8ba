"""Unless it is told otherwise, a node lets in no other machine and no other user."""

import os
import shutil
import stat

import pytest

from support.node import WRITE_BACK, StartError

LAX_UMASK = ["sh", "-c", 'umask 0; exec "$@"', "sh"]


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_only_loopback_tcp_is_open(start_node, wire):
    node = start_node(wire=wire, start=False)
    node.config.remove_section("dpdk")
    node.configure("")
    node.start()
    listening = wire.run("ss", "--no-header", "--numeric", "--listening", "--tcp", "--udp").stdout
    sockets = [line.split() for line in listening.splitlines()]
    assert [(fields[0], fields[4]) for fields in sockets] == [("tcp", "127.0.0.1:11211")]


def test_all_that_a_node_creates_is_its_owners_whatever_the_umask(start_node, either_port):
    config = f"[journal]\npath = journal\n{WRITE_BACK}"
    node = start_node(config, wire=either_port, prefix=LAX_UMASK, flags=["-P", "pid"])
    with node.client() as client:
        assert client.set("user:1", "v") == b"STORED"
    node.weirctl("drain", "wait")
    created = [*node.data_dir.iterdir(), *node.folder.glob("weir.db*"), node.folder / "journal"]
    assert any(path.is_socket() for path in created)
    assert {path: mode_of(path) for path in created} == dict.fromkeys(created, 0o600)
    assert (mode_of(node.data_dir), mode_of(node.folder / "pid")) == (0o700, 0o644)


def test_a_journal_that_came_with_a_loose_mode_is_made_private(start_node):
    node = start_node(WRITE_BACK)
    node.kill()
    (node.data_dir / "journal").chmod(0o644)
    node.start()
    assert mode_of(node.data_dir / "journal") == 0o600


@pytest.mark.parametrize("mode", [0o770, 0o707, 0o1777], ids=oct)
def test_a_data_dir_that_others_can_write_to_is_refused(start_node, mode):
    node = start_node(start=False)
    node.data_dir.mkdir()
    node.data_dir.chmod(mode)
    with pytest.raises(StartError, match="other users can write to data_dir"):
        node.start()
    assert not any(node.data_dir.iterdir())


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a folder to another user")
def test_another_users_data_dir_is_refused(start_node):
    node = start_node(start=False)
    node.data_dir.mkdir(0o700)
    shutil.chown(node.data_dir, "nobody")
    with pytest.raises(StartError, match="belongs to user"):
        node.start()
