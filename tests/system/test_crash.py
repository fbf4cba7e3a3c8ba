"""kill -9 at random moments under load, and again during recovery."""

import contextlib
import itertools
import os
import random
import signal
import socket
import threading
import time

import pytest

from support.node import PINNED, WRITE_BACK
from support.process import wait_until

CACHE_LINE = {"PMEM2_FORCE_GRANULARITY": "CACHE_LINE"}
KEYS_PER_WRITER = 8
PIPELINE = 8


def probe_when_silent(client):
    """A DPDK port that dies may not have written down its very newest connections."""
    client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option in socket.TCP_KEEPIDLE, socket.TCP_KEEPINTVL:
        client.socket.setsockopt(socket.IPPROTO_TCP, option, 1)


class Writer(threading.Thread):
    """
    The only writer of its keys. They pass through a known sequence of states, so after any crash
    they must together be in one of those, no older than the last that was acknowledged.
    """

    def __init__(self, node, number):
        super().__init__(daemon=True)
        self.node, self.random = node, random.Random(number)
        prefixes = itertools.cycle(["pin:", "user:"])
        self.keys = [f"{next(prefixes)}{number}.{i}".encode() for i in range(KEYS_PER_WRITER)]
        self.possible = [{}]  # from the last acknowledged state on
        self.acknowledged = 0
        self.failure = None
        self.stopping = threading.Event()

    def plan(self, state):
        """Changes the state, and returns the request that does so."""
        key, other = self.random.sample(self.keys[: self.random.choice([4] * 30 + [8])], 2)
        value = self.random.randbytes(self.random.choice([5, 5, 50, 20000]))
        verb = self.random.choice(["set", "append", "prepend", "multiappend", "delete"])
        if key not in state or max(map(len, state.values())) > 200_000:
            verb, key = "set", key if key not in state else max(state, key=lambda k: len(state[k]))
        if verb == "delete":
            del state[key]
            return b"delete %s\r\n" % key
        if verb == "multiappend":
            for name in key, other:
                state[name] = state.get(name, b"") + value
            parts = (b"%s %d\r\n%s\r\n" % (name, len(value), value) for name in (key, other))
            return b"multiappend 2\r\n" + b"".join(parts)
        old = state.get(key, b"")
        state[key] = {"set": value, "append": old + value, "prepend": value + old}[verb]
        return b"%s %s 0 0 %d\r\n%s\r\n" % (verb.encode(), key, len(value), value)

    def check(self, client):
        client.send(b"get %s\r\n" % b" ".join(self.keys))
        found = client.read_values()
        assert found in self.possible, "a write was lost, repeated, torn or overtaken"
        self.possible = [found]

    def write_a_batch(self, client):
        requests = []
        for _ in range(PIPELINE):
            self.possible.append(dict(self.possible[-1]))
            requests.append(self.plan(self.possible[-1]))
        client.send(b"".join(requests) + self.random.choice([b""] * 9 + [b"flush_all noreply\r\n"]))
        for _ in requests:
            assert client.read_line() in (b"STORED", b"DELETED")
            del self.possible[0]
            self.acknowledged += 1

    def run(self):
        try:
            while not self.stopping.is_set():
                with contextlib.suppress(OSError), self.node.client() as client:
                    probe_when_silent(client)
                    while not self.stopping.is_set():
                        self.check(client)
                        self.write_a_batch(client)
                time.sleep(0.01)
        except AssertionError as failure:
            self.failure = failure


def kill_during_recovery(node, chance):
    node.kill()
    node.start(wait=False)
    pid = wait_until(lambda: node.dataplane_pid, "a dataplane")
    time.sleep(chance.random() * 0.08)
    if chance.random() < 0.5:
        os.kill(pid, signal.SIGKILL)
        node.wait_ready()
    else:
        node.restart()


def kill_control(node, chance):
    node.kill_control()
    time.sleep(chance.random() * 0.1)
    node.start()


def kill_one_then_the_other(node, chance):
    node.kill_control()
    time.sleep(chance.random() * 0.1)
    node.kill_dataplane()
    node.start()


KILLS = [
    kill_control,
    kill_during_recovery,
    kill_one_then_the_other,
    lambda node, _: node.kill_dataplane(),
    lambda node, _: node.restart(),
]


def await_progress(writers):
    before = [writer.acknowledged for writer in writers]
    for writer, count in zip(writers, before, strict=True):
        wait_until(lambda w=writer, c=count: w.failure or w.acknowledged > c + PIPELINE, "writes")
        if writer.failure:
            raise writer.failure


def check_all(node, writers):
    for writer in writers:
        with node.client() as client:
            writer.check(client)
    node.weirctl("drain", "wait")
    rows = {
        b"user:" + key.encode(): value for key, value in node.sql("SELECT id, profile FROM users")
    }
    state = {key: value for writer in writers for key, value in writer.possible[0].items()}
    as_bytes = {key: v.encode() if isinstance(v, str) else v for key, v in rows.items()}
    assert as_bytes == {key: value for key, value in state.items() if key.startswith(b"user:")}


def crash_under_load(start_node, kills, seed, **options):
    node = start_node("[node]\nworkers = 2\nrequest_timeout = 1m" + PINNED + WRITE_BACK, **options)
    writers = [Writer(node, seed * 10 + number) for number in range(3)]
    chance = random.Random(seed)
    try:
        for writer in writers:
            writer.start()
        for kill in itertools.islice(itertools.cycle(KILLS), kills):
            await_progress(writers)
            time.sleep(chance.random() * 0.3)
            kill(node, chance)
        await_progress(writers)
    finally:
        for writer in writers:
            writer.stopping.set()
    for writer in writers:
        writer.join()
        assert writer.failure is None
    check_all(node, writers)
    return node, writers


@pytest.mark.parametrize("env", [{}, CACHE_LINE], ids=["file", "cache-line"])
def test_kills_under_load_lose_nothing(start_node, env):
    crash_under_load(start_node, kills=15, seed=1, env=env)


def test_kills_under_load_lose_nothing_on_the_dpdk_port(start_node, wire):
    crash_under_load(start_node, kills=5, seed=2, wire=wire)


def test_the_check_notices_a_lost_write(start_node):
    node, writers = crash_under_load(start_node, kills=0, seed=3)
    with node.client() as client:
        lost = next(iter(writers[0].possible[0]))
        assert client.ask(b"delete " + lost) == b"DELETED"
    with pytest.raises(AssertionError, match="a write was lost"):
        check_all(node, writers)


@pytest.mark.soak
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("env", [{}, CACHE_LINE], ids=["file", "cache-line"])
def test_hundreds_of_kills(start_node, env):
    node, _ = crash_under_load(start_node, kills=300, seed=4, env=env)
    journal = node.status()["journal"]
    assert journal["safe_lsn"] > 5 * journal["capacity_bytes"]
