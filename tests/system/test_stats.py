"""stats and the dumps, as dashboards and memcached's own tools read them."""

import contextlib
import re
import time
import urllib.parse

import pytest

from support.binary import Op, packet, read_response
from support.node import PINNED
from support.process import wait_until

TOOL = "/usr/share/memcached/scripts/memcached-tool"
WORK = """
    set a 0 0 1|1|add a 0 0 1|2|append a 0 0 1|0|cas a 0 0 1 0|3|cas none 0 0 1 1|3|get a none a
    gat 0 a none|touch a 0|touch none 0|incr a 1|incr none 1|decr a 1|decr none 1|mg a|mg none T1
    mg new N0|me a|ms b 1|4|ma b|ma counter N0|md b I|md b C1|md b|delete new|delete none
    set old 0 -1 1|5|get old|flush_all|get a
"""
COUNTERS = re.compile(r"cmd_.*|.*_(hits|misses|badval)|get_flushed|store_.*")


def work(server):
    with server.client() as client:
        client.send(re.sub(r"\s*[|\n]\s*", "\r\n", WORK.strip()) + "\r\nmn\r\n")
        client.read_until(b"MN\r\n")


def fill(client, count):
    client.send(b"".join(b"set key%d 0 0 1 noreply\r\nx\r\n" % number for number in range(count)))
    assert client.ask("mn") == b"MN"
    return {b"key%d" % number for number in range(count)}


def dump(client, request):
    client.send(request + "\r\n")
    return client.read_until(b"END\r\n").splitlines()[:-1]


@pytest.mark.parametrize("group", ["", "items", "slabs", "sizes"])
def test_every_name_of_memcached_is_there(node, memcached, group):
    for server in (node, memcached):
        with server.client() as client:
            client.set("k", "a")
    ours, theirs = node.stats(group), memcached.stats(group)
    assert {name: type(ours.get(name)) for name in theirs} == {
        name: type(value) for name, value in theirs.items()
    }


def test_counters_count_as_in_memcached(node, memcached):
    work(node)
    work(memcached)
    ours = node.stats()
    theirs = {name: value for name, value in memcached.stats().items() if COUNTERS.fullmatch(name)}
    assert len(theirs) == 21
    assert {name: ours[name] for name in theirs} == theirs


def test_reset_clears_counters_and_keeps_gauges(start_node):
    with start_node("[node]\nworkers = 2").client() as client:
        fill(client, 5)
        assert client.ask("stats reset") == b"RESET"
        client.get("key0")
        stats = client.stats()
    assert [stats[name] for name in ("cmd_set", "total_items", "get_hits")] == [0, 0, 1]
    assert (stats["curr_items"], stats["curr_connections"]) == (5, 1)


def test_settings(start_node, memcached):
    node = start_node("[node]\nworkers = 2\nconnections_max = 99\nitem_max = 2M\nevict = no")
    expected = {
        "maxbytes": 64 * 2**20,
        "maxconns": 99,
        "tcpport": node.port,
        "udpport": 0,
        "evictions": "off",
        "num_threads": 2,
        "item_size_max": 2 * 2**20,
        "umask": 700,
        "verbosity": 0,
    }
    with node.client() as client:
        settings = client.stats("settings")
        assert expected.items() <= settings.items()
        assert settings.keys() <= memcached.stats("settings").keys()
        assert client.ask("verbosity 9") == b"OK"
        assert client.stats("settings")["verbosity"] == 2


def test_binary_stats(node):
    with node.client() as client:
        client.send(packet(Op.STAT, b"settings") + packet(Op.STAT, b"bogus"))
        lines = iter(lambda: read_response(client)[-2:], (b"", b""))
        assert dict(lines)[b"tcpport"] == b"%d" % node.port
        assert read_response(client).status == 1


def test_conns_lists_the_clients_of_every_worker(start_node, either_port):
    node = start_node("[node]\nworkers = 2", wire=either_port)

    def states():
        stats = asker.stats("conns")
        numbers = [name.removesuffix(":addr") for name in stats if name.endswith(":addr")]
        return {stats[f"{number}:addr"]: stats[f"{number}:state"] for number in numbers}

    def name_of(client):
        return "tcp:{}:{}".format(*client.socket.getsockname())

    with node.client() as asker:
        with contextlib.ExitStack() as stack:
            clients = [stack.enter_context(node.client()) for _ in range(300)]
            clients[0].send("set k 0 0 10\r\nabc")
            expected = {name_of(client): "conn_waiting" for client in clients}
            expected |= {name_of(clients[0]): "conn_nread", name_of(asker): "conn_parse_cmd"}
            wait_until(lambda: states() == expected, "every client to be listed")
        wait_until(lambda: list(states()) == [name_of(asker)], "the closed ones to go")


def test_metadump(start_node):
    with start_node(PINNED).client() as client:
        start = int(time.time())
        keys = fill(client, 30_000)
        client.send("set pin:a%é 0 1000 2 noreply\r\nxy\r\n")
        lines = dump(client, "lru_crawler metadump all")
        items = [dict(field.split(b"=") for field in line.split()) for line in lines]
        by_key = {urllib.parse.unquote_to_bytes(item[b"key"]): item for item in items}
        assert by_key.keys() == keys | {"pin:a%é".encode()}

        item = by_key["pin:a%é".encode()]
        assert list(item) == [b"key", b"exp", b"la", b"cas", b"fetch", b"cls", b"size"]
        assert item[b"key"] == b"pin%3Aa%25%C3%A9"
        assert start - 1 <= int(item[b"exp"]) - 1000 <= time.time() + 1
        assert start - 1 <= int(item[b"la"]) <= time.time() + 1
        assert client.ask("mg pin:a%é c") == b"HD c" + item[b"cas"]
        assert by_key[b"key0"][b"exp"] == b"-1"


def test_cachedump(node):
    with node.client() as client:
        keys = fill(client, 5000)
        assert client.ask("ms YQ0KRU5E 1 b\r\nx") == b"HD"
        assert len(dump(client, "stats cachedump 1 4000")) == 4000
        assert set(dump(client, "stats cachedump 1 0")) == {b"ITEM %s [1 b; 0 s]" % k for k in keys}


def test_the_stock_tools(node):
    with node.client() as client:
        keys = fill(client, 100)

    def output(*command):
        return node.network.run(*command).stdout

    assert re.search(r"\n +1 +\d+B +0s +\d+ +100 ", output(TOOL, node.endpoint, "display"))
    assert re.search(r"curr_items +100\n", output(TOOL, node.endpoint, "stats"))
    assert output(TOOL, node.endpoint, "dump").count("add key") == 100
    assert "curr_items: 100" in output("memcstat", f"--servers={node.endpoint}")
    assert set(output("memcdump", f"--servers={node.endpoint}").encode().split()) == keys
