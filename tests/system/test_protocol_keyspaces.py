"""All three protocols reach the same commands in every keyspace mode."""

import struct

import pytest

from support.binary import Op, arithmetic_extras, call, store_extras
from support.node import PINNED, WRITE_BACK

FLAGS = 4294967295


class Classic:
    """Writes return whether they were done. get() returns (value, flags, CAS) or None."""

    def __init__(self, client):
        self.client = client

    def store(self, mode, key, value, cas=None):
        line = f"cas {key} {FLAGS} 0 {len(value)} {cas}" if cas else None
        line = line or f"{mode} {key} {FLAGS} 0 {len(value)}"
        return self.outcome(f"{line}\r\n{value}", "STORED", "NOT_STORED EXISTS")

    def get(self, key):
        if (line := self.client.ask(f"gets {key}")) == b"END":
            return None
        _, _, flags, _, cas = line.split()
        value = self.client.read_line()
        assert self.client.read_line() == b"END"
        return value.decode(), int(flags), int(cas)

    def add_to(self, key, delta):
        reply = self.client.ask(f"{'incr' if delta > 0 else 'decr'} {key} {abs(delta)}")
        return None if reply == b"NOT_FOUND" else int(reply)

    def touch(self, key):
        return self.outcome(f"touch {key} 1000", "TOUCHED", "NOT_FOUND")

    def delete(self, key):
        return self.outcome(f"delete {key}", "DELETED", "NOT_FOUND")

    def outcome(self, request, success, refusals):
        reply = self.client.ask(request).decode()
        assert reply in [success, *refusals.split()]
        return reply == success


class Meta(Classic):
    def store(self, mode, key, value, cas=None):
        flags = f"F{FLAGS} M{'E' if mode == 'add' else mode[0].upper()} {f'C{cas}' if cas else ''}"
        return self.outcome(f"ms {key} {len(value)} {flags}\r\n{value}", "HD", "NS EX")

    def get(self, key):
        if (line := self.client.ask(f"mg {key} v f c")) == b"EN":
            return None
        _, _, flags, cas = line.split()
        return self.client.read_line().decode(), int(flags[1:]), int(cas[1:])

    def add_to(self, key, delta):
        reply = self.client.ask(f"ma {key} v M{'+' if delta > 0 else '-'} D{abs(delta)}")
        return None if reply == b"NF" else int(self.client.read_line())

    def touch(self, key):
        return self.outcome(f"mg {key} T1000", "HD", "EN")

    def delete(self, key):
        return self.outcome(f"md {key}", "HD", "NF")


class Binary:
    def __init__(self, client):
        self.client = client

    def call(self, opcode, key, **options):
        response = call(self.client, opcode, key.encode(), **options)
        assert response.status in (0, 1, 2, 5), response
        return response if response.status == 0 else None

    def store(self, mode, key, value, cas=0):
        extras = b"" if mode.endswith("pend") else store_extras(FLAGS)
        return bool(self.call(Op[mode.upper()], key, value=value.encode(), extras=extras, cas=cas))

    def get(self, key):
        hit = self.call(Op.GET, key)
        return hit and (hit.value.decode(), int.from_bytes(hit.extras), hit.cas)

    def add_to(self, key, delta):
        opcode = Op.INCREMENT if delta > 0 else Op.DECREMENT
        done = self.call(opcode, key, extras=arithmetic_extras(abs(delta)))
        return done and int.from_bytes(done.value)

    def touch(self, key):
        return bool(self.call(Op.TOUCH, key, extras=struct.pack(">I", 1000)))

    def delete(self, key):
        return bool(self.call(Op.DELETE, key))


def use_every_command(cache, key, settle):
    """settle() runs between the steps."""
    assert cache.get(key) is None
    assert cache.add_to(key, 1) is None
    assert not any(cache.store(mode, key, "0") for mode in ("replace", "append", "prepend"))
    assert not cache.touch(key) and not cache.delete(key)

    assert cache.store("add", key, "1")
    settle()
    assert not cache.store("add", key, "0")
    for mode, value in [("replace", "2"), ("append", "3"), ("prepend", "4")]:
        settle()
        assert cache.store(mode, key, value)
    settle()
    assert cache.add_to(key, 7) == 430
    settle()
    assert cache.add_to(key, -30) == 400
    settle()
    assert cache.touch(key)

    value, flags, cas = cache.get(key)
    assert (value, flags) == ("400", FLAGS)
    assert cache.store("set", key, "swapped", cas)
    assert not cache.store("set", key, "stale", cas)

    assert cache.store("set", f"{key}-gone", "0")
    settle()
    assert cache.delete(f"{key}-gone")
    assert cache.get(f"{key}-gone") is None


@pytest.mark.parametrize("protocol", [Classic, Meta, Binary])
def test_every_command_in_every_mode(start_node, protocol):
    node = start_node(PINNED + WRITE_BACK)

    def leave_only_rows():
        node.weirctl("drain", "wait")
        with node.client() as client:
            assert client.ask("flush_all") == b"OK"

    durable_keys = ["pin:k", "user:warm", "user:cold"]
    with node.client() as client:
        for key in ["k", *durable_keys]:
            use_every_command(protocol(client), key, leave_only_rows if "cold" in key else bool)

    node.restart()
    with node.client() as client:
        cache = protocol(client)
        assert cache.get("k") is None
        for key in durable_keys:
            assert cache.get(key)[:2] == ("swapped", FLAGS)
            assert cache.get(f"{key}-gone") is None

    node.weirctl("drain", "wait")
    assert node.sql("SELECT id, CAST(profile AS TEXT), flags FROM users ORDER BY id") == [
        ("cold", "swapped", FLAGS),
        ("warm", "swapped", FLAGS),
    ]


@pytest.mark.parametrize("protocol", [Classic, Meta, Binary])
@pytest.mark.parametrize("mode", ["write-through", "write-around"])
def test_every_command_goes_through(start_node, protocol, mode):
    node = start_node(WRITE_BACK + f"[keyspace user:]\nmode = {mode}\n")
    with node.client() as client:
        use_every_command(protocol(client), "user:k", bool)
    assert node.sql("SELECT id, CAST(profile AS TEXT), flags FROM users") == [
        ("k", "swapped", FLAGS)
    ]


def test_a_bad_multiappend_changes_nothing(start_node):
    with start_node(PINNED).client() as client:
        client.expect("multiappend 2\r\npin:a 1\r\nx\r\nb 1\r\ny\r\n", "STORED\r\n")
        client.expect(
            f"multiappend 3\r\npin:a 1\r\nz\r\n{'k' * 251} 1\r\nz\r\nb 11\r\n\r\nflush_all\r\n",
            "CLIENT_ERROR bad command line format\r\n",
        )
        assert (client.get("pin:a"), client.get("b")) == (b"x", b"y")
