"""weirctl top: for scripts, through a pipe, and on a terminal."""

import json
import os
import pty
import select
import subprocess
import termios

import pytest

from support.node import WRITE_BACK
from support.process import DEADLINE_S, program, wait_until

HOT = b"hot\x1b[2J\xc2\x9b"
SHOWN = r"hot\x1b[2J\xc2\x9b"


def launch(node, cleanup, *flags, **options):
    command = [program("weirctl"), "--data-dir", node.data_dir, "top", "--interval=0.05", *flags]
    process = cleanup.enter_context(subprocess.Popen(command, **options))
    cleanup.callback(process.kill)
    return process


def work(client):
    """Three hits on the hot key, and one miss."""
    client.send(b"get %s %s %s cold\r\n" % (HOT, HOT, HOT))
    assert client.read_values() == {HOT: b"v"}


def test_samples_add_up_to_what_clients_did(start_node, cleanup):
    node = start_node(WRITE_BACK + "[node]\nworkers = 2")
    client = cleanup.enter_context(node.client())
    node.weirctl("drain", "pause")
    assert client.set(HOT, "v") == client.set("user:1", "v") == b"STORED"
    node.weirctl("ping")
    top = launch(node, cleanup, "--json", "--count=100000", stdout=subprocess.PIPE)
    samples = map(json.loads, top.stdout)
    idle = next(samples)
    assert (idle["requests_per_s"], idle["hit_ratio"], idle["p99_us"]) == (0, None, None)
    assert (idle["items"], idle["connections"], idle["memory_bytes"]) == (2, 1, 64 << 20)
    assert 0 < idle["journal"]["used_bytes"] < idle["journal"]["capacity_bytes"]
    assert idle["databases"][0]["paused"] and idle["databases"][0]["backlog_bytes"] > 0

    # A reading may fall in the middle of a round, so rounds are made until one is seen whole.
    asked = counted = 0
    for sample in samples:
        counted += round(sample["requests_per_s"] * sample["interval_s"])
        hot_keys = sample["hot_keys"] == [{"key": SHOWN, "share": 0.75}]
        if counted == asked and hot_keys and sample["hit_ratio"] == 0.75 and sample["p50_us"]:
            break
        assert counted <= asked
        if counted == asked:
            work(client)
            asked += 4
    assert 0 < sample["p50_us"] <= sample["p99_us"]
    quiet, busy = sorted(sample["workers"], key=lambda worker: worker["requests_per_s"])
    assert (quiet["requests_per_s"], busy["requests_per_s"]) == (0, sample["requests_per_s"])
    assert 0 < busy["busy"] <= 1


def test_without_a_terminal_it_prints_and_exits(node):
    assert node.weirctl("top", "--interval=0.01").stdout.count("weir: serving") == 1
    assert node.weirctl("top", "--interval=0.01", "--count=3").stdout.count("hottest keys") == 3
    for flag in ("--count=0", "--count=1.5", "--interval=nan", "--interval="):
        assert node.weirctl("top", flag, check=False).returncode == 2
    node.stop()
    assert node.weirctl("top", check=False).returncode == 3


@pytest.mark.parametrize("ending", ["q", "hang up"])
def test_on_a_terminal_it_outlasts_control_and_leaves_cleanly(node, cleanup, ending):
    client = cleanup.enter_context(node.client())
    assert client.set(HOT, "v") == b"STORED"
    ours, theirs = (cleanup.enter_context(os.fdopen(fd, "r+b", 0)) for fd in pty.openpty())
    modes = termios.tcgetattr(theirs)
    top = launch(node, cleanup, stdin=theirs, stdout=theirs, env=os.environ | {"TERM": "vt100"})
    screen = bytearray()

    def shows(text):
        work(client)
        while select.select([ours], [], [], 0)[0]:
            screen.extend(ours.read(65536))
        return text.encode() in screen

    wait_until(lambda: shows(SHOWN), "the hot key")
    assert b"\xc2\x9b" not in screen
    if ending == "q":
        node.kill_control()
        wait_until(lambda: shows("not running"), "word that weir is away")
        screen.clear()
        node.start()
        wait_until(lambda: shows(SHOWN), "the hot key again")
        ours.write(b"q")
        wait_until(lambda: shows("") and top.poll() is not None, "its end")
        assert termios.tcgetattr(theirs) == modes
    else:
        ours.close()
    assert top.wait(DEADLINE_S) == 0
