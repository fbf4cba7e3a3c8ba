"""The same random requests go to Weir and to real memcached, and the replies must agree."""

import base64
import contextlib
import io
import random
import re
import socket
import time

import pytest

from support.binary import read_response
from support.node import PINNED, WRITE_BACK
from support.traffic import BINARY_KEYS, COUNTERS, KEYS, TTL_STEP_S, Traffic

CAS = re.compile(rb"(?m)(^VALUE \S+ \d+ \d+ |^(?:HD|VA|NS|EX|NF)\b.*? c)(\d+)")
TTL = re.compile(rb"(?m)(^(?:HD|VA)\b.*? t)(\d+)")
IDLE = re.compile(rb"(?m)(^(?:HD|VA)\b.*? l)\d+")

# The empty prefix takes in every key.
DURABLE = {"pinned": PINNED.replace("pin:", '""'), "write-back": WRITE_BACK.replace("user:", '""')}


class DifferenceError(AssertionError):
    pass


def in_steps(seconds):
    return round(abs(int(seconds)) / TTL_STEP_S)


class Side:
    """One of the two servers. Its CAS values are renamed in the order in which it shows them."""

    def __init__(self, server, mode):
        self.mode = mode
        self.server = server
        self.inspector = server.client()
        # Uses up memcached's CAS of 1, since one less than that means "none".
        self.inspector.expect("ms first 0\r\n\r\n", "HD\r\n")
        self.cas = {}
        self.cas_names = {0: 0}

    def rename(self, cas):
        return self.cas_names.setdefault(int(cas), len(self.cas_names))

    def exchange(self, request, seed):
        """Sends the request in pieces on a new connection, and returns all that comes back."""
        cutter = random.Random(seed)
        cuts = sorted(int(cutter.random() * len(request)) for _ in range(cutter.choice([0, 1, 4])))
        reply = b""
        with self.server.client() as client:
            with contextlib.suppress(OSError):
                for start, end in zip([0, *cuts], [*cuts, len(request)], strict=True):
                    client.send(request[start:end])
                    # Gives the server a chance to read the piece alone. Nothing relies on it.
                    time.sleep(0.0002)
                client.socket.shutdown(socket.SHUT_WR)
            with contextlib.suppress(ConnectionResetError):
                while more := client.socket.recv(1 << 16):
                    reply += more
        return self.responses(reply) if request[0] == 0x80 else self.lines(reply)

    def responses(self, reply):
        source, responses = io.BytesIO(reply), []
        while source.tell() < len(reply):
            response = read_response(source)
            responses.append(response._replace(cas=self.rename(response.cas)))
        return responses

    def lines(self, reply):
        reply = CAS.sub(lambda match: b"%s#%d" % (match[1], self.rename(match[2])), reply)
        reply = TTL.sub(lambda match: b"%s~%d" % (match[1], in_steps(match[2])), reply)
        return IDLE.sub(rb"\1~", reply).split(b"\r\n")

    def items(self):
        """The state of every key, read without changing it."""
        keys = KEYS + BINARY_KEYS
        names = KEYS + [base64.b64encode(key) + b" b" for key in BINARY_KEYS]
        self.inspector.send(b"".join(b"me %s\r\n" % name for name in names))
        self.cas, items = {}, []
        for key in keys:
            # memcached may show a binary key as it is, line ends included.
            if self.inspector.read(2) == b"ME":
                self.inspector.read_until(b" exp=")
            if found := re.match(
                rb"(\S+) la=\d+ cas=(\d+) fetch=(\w+) ", self.inspector.read_line()
            ):
                self.cas[key] = int(found[2])
                # Only a cache keeps this mark when it changes a counter.
                fetched = (self.mode == "cache" or key not in COUNTERS) and found[3]
                items.append((key, in_steps(found[1]), self.rename(found[2]), fetched))
        return items

    def play(self, seed, now):
        request = Traffic(seed, self.cas, now, self.mode).batch()
        return request, self.exchange(request, seed) + self.items()


def compare(subject, referee, seeds, mode="cache"):
    ours, theirs = Side(subject, mode), Side(referee, mode)
    with ours.inspector, theirs.inspector:
        for seed in seeds:
            now = int(time.time())
            request, actual = ours.play(seed, now)
            _, expected = theirs.play(seed, now)
            if actual != expected:
                shown = re.sub(rb"(.)\1{30,}", rb"\1...", request, flags=re.DOTALL)
                raise DifferenceError(f"seed {seed}: {shown}\n{actual}\nis not\n{expected}")


@pytest.fixture
def memcached(start_memcached):
    """
    Its background threads hold items at random moments, which changes what arithmetic does.

    It also calls a counter from 2**63 up non-numeric if there is a "-" anywhere before the next
    NUL, even past the item's end. Chunks far larger than any counter's neighbours keep that search
    out of the next chunk, whose pointers differ from run to run.
    """
    return start_memcached("-o", "no_lru_maintainer,no_lru_crawler", "--slab-min-size=16384")


def test_replies_agree_with_memcached(start_node, either_port, memcached):
    compare(start_node(wire=either_port), memcached, range(200 if either_port else 2000))


@pytest.mark.parametrize("mode", DURABLE)
def test_durable_keyspaces_agree_too(start_node, memcached, mode):
    compare(start_node(DURABLE[mode]), memcached, range(500), mode)


@pytest.mark.parametrize("fault", ["--disable-cas", "--disable-flush-all", "--max-item-size=2m"])
def test_the_comparison_notices_a_server_that_differs(start_memcached, memcached, fault):
    with pytest.raises(DifferenceError):
        compare(start_memcached(fault), memcached, range(2000))


@pytest.mark.soak
@pytest.mark.parametrize("run", range(1, 11))
def test_replies_agree_for_longer(node, memcached, run):
    compare(node, memcached, range(run * 10_000, (run + 1) * 10_000))
