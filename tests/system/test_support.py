"""The fixtures themselves, against real memcached."""

import pytest

from support.client import Client


def test_the_client_speaks_to_memcached(memcached):
    with memcached.client() as client:
        assert client.set("k", b"a\r\nb") == b"STORED"
        assert client.get("k") == b"a\r\nb"
        assert client.get("other") is None
        assert client.stats()["get_hits"] == 1
        client.expect("delete k\r\n", "DELETED\r\n")
        with pytest.raises(AssertionError):
            client.expect("delete k\r\n", "DELETED\r\n")


def test_a_wire_is_apart_from_the_host(wire, start_memcached):
    server = start_memcached(network=wire)
    assert server.is_serving()
    with pytest.raises(ConnectionRefusedError):
        Client(server.address)
    assert wire.KERNEL_IP in wire.run("ip", "address", "show", wire.KERNEL_END).stdout
