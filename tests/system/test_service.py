"""What weir tells a service manager, and how control is restarted alone."""

import signal
import socket

import pytest

from support.node import WRITE_BACK
from support.process import DEADLINE_S


@pytest.fixture
def manager(tmp_path_factory):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(str(tmp_path_factory.mktemp("manager") / "notify"))
        listener.settimeout(DEADLINE_S)
        yield listener


def hear_until(manager, wanted):
    heard = []
    while wanted not in heard:
        heard += manager.recv(4096).decode().splitlines()
    return heard


def test_it_is_ready_once_it_serves_and_says_when_it_stops(start_node, manager):
    node = start_node(WRITE_BACK, start=False, env={"NOTIFY_SOCKET": manager.getsockname()})
    node.start(wait=False)
    assert "WATCHDOG=1" not in hear_until(manager, "READY=1")
    with node.client() as client:
        assert client.set("user:1", "v") == b"STORED"
    node.process.terminate()
    hear_until(manager, "STOPPING=1")
    assert node.process.wait(DEADLINE_S) == 0


def test_it_feeds_the_watchdog_again_and_again(start_node, manager):
    environment = {"NOTIFY_SOCKET": manager.getsockname(), "WATCHDOG_USEC": "40000"}
    start_node(start=False, env=environment).start(wait=False)
    hear_until(manager, "READY=1")
    for _ in range(3):
        assert hear_until(manager, "WATCHDOG=1") == ["WATCHDOG=1"]


def test_control_leaves_on_sigusr2_and_no_client_notices(start_node):
    node = start_node(WRITE_BACK)
    dataplane = node.dataplane_pid
    with node.client() as client:
        assert client.set("cached", "v") == b"STORED"
        node.process.send_signal(signal.SIGUSR2)
        assert node.process.wait(DEADLINE_S) == 75
        assert client.set("user:1", "meanwhile") == b"STORED"
        node.start().weirctl("drain", "wait")
        assert client.get("cached") == b"v"
    assert node.status()["dataplane_pid"] == dataplane
    assert node.sql("SELECT id FROM users") == [("1",)]
    assert node.stop() == 0
    assert node.pids() == []
