"""Requests that similar servers have got wrong. Real memcached must pass these tests too."""

import re
import time

import pytest

from support.binary import Op, call, packet, read_response, store_extras
from support.process import wait_until


@pytest.fixture(params=["node", "memcached"])
def server(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def client(server):
    with server.client() as client:
        yield client


def test_memccapable(node):
    result = node.network.run("memccapable", "-h", node.host, "-p", node.port, "-t", 30)
    assert "All tests passed" in result.stdout
    assert len(re.findall(r"(?m)^(ascii|binary) .*\[pass\]", result.stdout)) == 54


def test_the_version_is_three_numbers(client):
    assert re.fullmatch(rb"VERSION 1\.6\.\d+", client.ask("version"))


def test_stats_with_a_trailing_space(client):
    client.send("stats \r\n")
    assert re.fullmatch(
        rb"STAT pid \d+\r\n(STAT \S+ \S+\r\n)+END\r\n", client.read_until(b"END\r\n")
    )


def test_noreply(client):
    client.expect("set k 0 0 1 noreply\r\na\r\nget k\r\n", "VALUE k 0 1\r\na\r\nEND\r\n")


def test_the_largest_flags(client):
    assert client.set("k", "a", flags=4294967295) == b"STORED"
    client.expect("get k\r\n", "VALUE k 4294967295 1\r\na\r\nEND\r\n")


def test_touch_into_the_past(client):
    client.expect("set k 0 0 1\r\na\r\ntouch k -1\r\nget k\r\n", "STORED\r\nTOUCHED\r\nEND\r\n")


def test_get_and_touch(client):
    client.set("k", "a", exptime=100)
    cas = client.ask("mg k c").removeprefix(b"HD c").decode()
    client.expect("gat 0 k\r\n", "VALUE k 0 1\r\na\r\nEND\r\n")
    client.expect("gats 0 k\r\n", f"VALUE k 0 1 {cas}\r\na\r\nEND\r\n")
    assert client.ask("mg k t") == b"HD t-1"


@pytest.mark.parametrize("count", [9, 10_000])
def test_a_get_of_many_keys(client, count):
    keys = [b"%0200d" % (number * 7919 % count) for number in range(count)]
    stored = [key for number, key in enumerate(keys) if number % 3 != 2]
    client.send(b"".join(b"set %s 0 0 5 noreply\r\n%s\r\n" % (key, key[-5:]) for key in stored))
    client.send(b"get %s\r\n" % b" ".join(keys))
    assert list(client.read_values().items()) == [(key, key[-5:]) for key in stored]


def test_a_request_cut_at_any_byte(server, client):
    request = b"set k 5 0 2\r\n\r\n\r\nget k j k\r\nms n 1\r\n7\r\nma n v\r\n"
    reply = "STORED\r\n" + "VALUE k 5 2\r\n\r\n\r\n" * 2 + "END\r\nHD\r\nVA 1\r\n8\r\n"
    with server.client() as bystander:
        for cut in range(1, len(request)):
            client.send(request[:cut])
            assert bystander.ask("mn") == b"MN"
            client.expect(request[cut:], reply)


def test_arithmetic_on_what_is_no_number(client):
    client.set("text", "abc")
    client.set("n", "1")
    assert client.ask("incr text 1") == (
        b"CLIENT_ERROR cannot increment or decrement non-numeric value"
    )
    assert client.ask("incr n 0.2") == b"CLIENT_ERROR invalid numeric delta argument"
    assert client.ask("incr n 1") == b"2"


def test_a_counter_that_shrinks_is_padded_and_stays_stale(client):
    client.expect("set n 0 0 3\r\n100\r\nmd n I\r\ndecr n 91\r\n", "STORED\r\nHD\r\n9\r\n")
    client.expect("mg n v\r\n", "VA 3 X W\r\n9  \r\n")


def test_quiet_binary_commands(client):
    client.send(
        packet(Op.SETQ, b"k", b"a", store_extras(flags=7))
        + packet(Op.ADDQ, b"k", b"b", store_extras(), opaque=1)
        + packet(Op.APPENDQ, b"k", b"c")
        + packet(Op.GETKQ, b"missing")
        + packet(Op.GETKQ, b"k", opaque=2)
    )
    refusal, hit = read_response(client), read_response(client)
    assert (refusal.opaque, refusal.status) == (1, 2)
    assert (hit.opaque, hit.extras, hit.key, hit.value) == (2, b"\0\0\0\7", b"k", b"ac")
    assert call(client, Op.NOOP).opcode == Op.NOOP


def test_an_oversized_set_drops_the_old_value(client):
    client.set("k", "old")
    assert client.store("append", "k", b"x" * 2**21) == b"SERVER_ERROR object too large for cache"
    assert client.get("k") == b"old"
    assert client.set("k", b"quit\r\n" * 2**19) == b"SERVER_ERROR object too large for cache"
    assert client.get("k") is None


def test_an_endless_line_closes_only_its_own_connection(server, client):
    with server.client() as hostile:
        hostile.send(b"x" * 20_000)
        with pytest.raises(ConnectionError):
            hostile.read(100)
    assert client.ask("mn") == b"MN"


def test_one_client_wins_each_lease(client):
    assert client.ask("mg k N100") == b"HD W"
    assert client.ask("mg k N100") == b"HD Z"
    assert client.ask("ms k 1 T100\r\na") == b"HD"
    assert client.ask("mg k R50") == b"HD"
    assert client.ask("mg k R200") == b"HD W"
    assert client.ask("mg k R200") == b"HD Z"

    before = client.ask("mg k c").split()[1].decode().upper()
    assert client.ask("md k I") == b"HD"
    client.expect("mg k v\r\nmg k v\r\n", "VA 1 X W\r\na\r\nVA 1 Z X\r\na\r\n")
    assert client.ask(f"ms k 1 {before}\r\nb") == b"EX"
    assert client.ask(f"ms k 1 {before} I\r\nb") == b"HD"
    client.expect("mg k v\r\n", "VA 1 Z X\r\nb\r\n")
    client.expect("ms k 1\r\nc\r\nmg k v\r\n", "HD\r\nVA 1\r\nc\r\n")


def test_the_time_since_the_last_access(node):
    with node.client() as client:
        client.set("k", "a")
        wait_until(lambda: int(client.ask("mg k l u")[4:]) >= 2, "two idle seconds")
        start = time.time()
        assert int(client.ask("mg k l")[4:]) >= 2
        assert int(client.ask("mg k l")[4:]) <= time.time() - start + 1


def test_a_delayed_flush(node):
    with node.client() as client:
        client.set("before", "a")
        start = time.time()
        assert client.ask("flush_all 2") == b"OK"
        client.set("between", "b")
        was_set_in_time = time.time() - start < 0.9
        wait_until(lambda: client.get("before") is None, "the flush")
        assert time.time() - start >= 0.9
        assert client.get("between") is None or not was_set_in_time
        client.set("after", "c")
        assert client.get("after") == b"c"
