"""weir looks after its dataplane, and weirctl shows what both are doing."""

import json
import os
import shutil
import signal
import socket
from pathlib import Path

import pytest

from support.network import HOST, free_port
from support.node import PINNED, WRITE_BACK, StartError
from support.process import DEADLINE_S, has_exited, program, wait_until


def test_the_dataplane_shares_the_group_and_none_of_controls_files(start_node):
    node = start_node(WRITE_BACK)
    pid = node.dataplane_pid
    assert os.getpgid(pid) == node.process.pid
    names = " ".join(str(fd.readlink()) for fd in Path(f"/proc/{pid}/fd").iterdir())
    assert "dataplane.lock" in names
    assert "control.lock" not in names
    assert "weir.db" not in names


def test_a_second_node_on_the_same_data_dir_is_refused(node):
    pid = node.dataplane_pid
    flags = ("--config", node.config_path, "-p", free_port())
    second = HOST.run(program("weir"), *flags, check=False)
    assert second.returncode == 1
    assert f"another node is already running in data_dir {node.data_dir}" in second.stderr
    assert node.status()["dataplane_pid"] == pid


def test_a_dataplane_that_dies_is_replaced(start_node):
    node = start_node(PINNED)
    for round_number in range(3):
        with node.client() as client:
            assert client.set(f"pin:{round_number}", "v") == b"STORED"
        node.kill_dataplane()
        wait_until(lambda: node.status()["state"] == "serving")
    with node.client() as client:
        assert [client.get(f"pin:{number}") for number in range(3)] == [b"v"] * 3
    assert node.status()["dataplane_restarts"] == 3
    assert node.log().count("weir: ready") == 1


def test_a_new_control_process_takes_over_a_running_dataplane(start_node):
    node = start_node(WRITE_BACK)
    pid = node.dataplane_pid
    node.sql("INSERT INTO users VALUES ('old', 'row', 0)")
    with node.client() as client:
        node.kill_control()
        assert client.set("cached", "kept") == b"STORED"
        assert client.set("user:1", "while away") == b"STORED"
        node.start()
        assert client.get("cached") == b"kept"
        assert client.get("user:old") == b"row"
    assert node.status()["dataplane_pid"] == pid
    node.weirctl("drain", "wait")
    assert node.sql("SELECT profile FROM users WHERE id = '1'") == [(b"while away",)]

    node.kill_dataplane()
    assert node.dataplane_pid != pid


def test_a_dataplane_with_another_configuration_is_replaced(node):
    pid = node.dataplane_pid
    node.kill_control()
    node.configure("[node]\nmemory = 48M")
    node.start()
    assert has_exited(pid)
    assert node.stats()["limit_maxbytes"] == 48 << 20


@pytest.mark.parametrize(
    "sections", [["keyspace pin:"], ["keyspace user:", "database main"]], ids=["pinned", "pending"]
)
def test_a_dataplane_is_not_replaced_by_one_that_would_refuse_to_start(start_node, sections):
    node = start_node(PINNED + WRITE_BACK)
    with node.client() as client:
        node.kill_control()
        assert client.set("pin:k", "v") == client.set("user:k", "v") == b"STORED"
        for section in sections:
            node.config.remove_section(section)
        node.configure("")
        with pytest.raises(StartError, match="the dataplane serves on"):
            node.start()
        assert client.get("pin:k") == client.get("user:k") == b"v"


def test_a_dataplane_that_refuses_to_start_ends_the_node(start_node):
    node = start_node(start=False)
    with socket.create_server(node.address), pytest.raises(StartError, match="in use"):
        node.start()
    assert node.process.returncode == 1
    assert node.pids() == []


@pytest.mark.soak
def test_a_dataplane_that_takes_its_time_to_crash_at_each_start_ends_the_node(start_node, tmp_path):
    shutil.copy(program("weir"), tmp_path)
    (tmp_path / "weir-dataplane").write_text("#!/bin/sh\nsleep 1.2\nkill -KILL $$\n")
    (tmp_path / "weir-dataplane").chmod(0o755)
    done = HOST.run(tmp_path / "weir", "--config", start_node(start=False).config_path, check=False)
    assert done.returncode == 1
    assert "the dataplane does not start" in done.stderr


@pytest.mark.parametrize("how", ["SIGTERM", "Ctrl-C", "SIGTERM after attaching"])
def test_a_clean_stop_drains_and_leaves_no_process(start_node, how):
    node = start_node(WRITE_BACK + "[drain]\ninterval = 1h")
    if how == "SIGTERM after attaching":
        node.kill_control()
        node.start()
    with node.client() as client:
        for number in range(100):
            assert client.set(f"user:{number}", "v") == b"STORED"
    if how == "Ctrl-C":
        os.killpg(node.process.pid, signal.SIGINT)
    else:
        node.process.terminate()
    assert node.process.wait(DEADLINE_S) == 0
    assert node.pids() == []
    assert node.sql("SELECT count(*) FROM users") == [(100,)]
    assert "warning" not in node.log().partition("weir: ready")[2]


def test_status_shows_the_processes_the_journal_and_the_counters(start_node):
    node = start_node(WRITE_BACK + PINNED)
    with node.client() as client:
        client.set("user:1", "v")
        client.set("pin:1", "v")
    node.weirctl("drain", "wait")
    wait_until(lambda: node.status()["journal"]["pinned_items"] == 1)
    status = node.status()
    assert (status["pid"], status["dataplane_pid"]) == (node.process.pid, node.dataplane_pid)
    assert status["journal"]["drained_lsn"] == status["journal"]["safe_lsn"]
    assert status["counters"]["cmd_set"] == 2
    assert status["drain"]["databases"][0]["rows"] == 1

    lines = [line.split() for line in node.weirctl("status").stdout.splitlines()]
    assert ["cmd_set", "2"] in lines
    assert ["main", "0", "0.0", "1", "1", "1", "0", "0", "-"] in lines


@pytest.mark.parametrize("config", ["", PINNED], ids=["no journal", "no database"])
def test_drain_commands_work_with_nothing_to_drain(start_node, config):
    node = start_node(config)
    with node.client() as client:
        assert client.set("pin:1", "v") == b"STORED"
    for verb in ("wait", "status", "failed", "retry", "pause", "resume"):
        assert isinstance(json.loads(node.weirctl("--json", "drain", verb).stdout), dict)


BAD_REQUESTS = [b"", b"\n", b"\xff\x00\n", b"x" * 1000, b"[]\n", b'{"command": 1}\n']
BAD_REQUESTS += [b'{"command": "drain discard", "operands": {}}\n']


@pytest.mark.parametrize("request_bytes", BAD_REQUESTS, ids=range(len(BAD_REQUESTS)))
def test_a_bad_admin_request_does_no_harm(node, request_bytes, monkeypatch):
    monkeypatch.chdir(node.data_dir)
    with socket.socket(socket.AF_UNIX) as admin:
        admin.connect("admin.sock")
        admin.sendall(request_bytes)
        assert node.status()["state"] == "serving"
    assert node.stop() == 0
