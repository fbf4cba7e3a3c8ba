"""memcached's UDP framing on both ports, with real memcached as the referee."""

import socket
import struct

import pytest

from support.network import free_port
from support.process import DEADLINE_S

HEADER = struct.Struct("!4H")


class UdpClient:
    def __init__(self, server, port):
        self.socket = server.network.socket(kind=socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        self.socket.settimeout(DEADLINE_S)
        self.socket.connect((server.host, port))

    def send(self, request_id, body, total=1):
        self.socket.send(HEADER.pack(request_id, 0, total, 0) + body)

    def ask(self, request_id, body):
        """Returns the datagrams of the next reply, in order."""
        self.send(request_id, body)
        datagrams = [self.socket.recv(65536)]
        total = HEADER.unpack_from(datagrams[0])[2]
        return sorted(datagrams + [self.socket.recv(65536) for _ in range(total - 1)])


@pytest.fixture
def connect(cleanup):
    def connect(server, port):
        client = UdpClient(server, port)
        cleanup.enter_context(client.socket)
        return client

    return connect


@pytest.fixture
def udp_port():
    return free_port()


@pytest.fixture
def udp_node(start_node, either_port, udp_port):
    section = "dpdk" if either_port else "socket"
    return start_node(f"[{section}]\nudp_port = {udp_port}", wire=either_port)


def test_replies_are_framed_as_memcached_frames_them(udp_node, udp_port, start_memcached, connect):
    their_port = free_port()
    servers = [(udp_node, udp_port), (start_memcached("-t", 1, "-U", their_port), their_port)]
    clients = [connect(*server) for server in servers]
    # The second and third lengths make replies of exactly one datagram, and of one byte more.
    for number, length in enumerate([1, 1369, 1370, 50000]):
        value = bytes(at % 251 for at in range(length))
        for server, _ in servers:
            with server.client() as stream:
                stream.set("k", value)
        ours, theirs = (client.ask(0xFF00 + number, b"get k\r\n") for client in clients)
        assert b"".join(d[HEADER.size :] for d in ours) == (
            b"VALUE k 0 %d\r\n%s\r\nEND\r\n" % (length, value)
        )
        assert ours == theirs
    for request in b"set a 5 0 1\r\n7\r\n", b"incr a 1\r\n", b"mg a v f\r\n", b"frob\r\n":
        ours, theirs = (client.ask(1, request) for client in clients)
        assert ours == theirs


def test_what_needs_no_reply_or_is_no_whole_request_gets_none(udp_node, udp_port, connect):
    client = connect(udp_node, udp_port)
    client.socket.send(b"short")
    client.send(1, b"")
    client.send(2, b"version\r\n", total=2)
    client.send(3, b"set half 0 0 9\r\nha")
    client.send(4, b"set k 0 0 1 noreply\r\nv\r\n")
    assert client.ask(5, b"get half\r\n") == [HEADER.pack(5, 0, 1, 0) + b"END\r\n"]
    assert client.ask(6, b"get k\r\n") == [HEADER.pack(6, 0, 1, 0) + b"VALUE k 0 1\r\nv\r\nEND\r\n"]
    assert udp_node.stats()["udp_bad_frames"] == 3


def test_a_reply_that_is_too_large_becomes_an_error(udp_node, udp_port, connect):
    with udp_node.client() as stream:
        stream.set("k", bytes(1000000))
    client = connect(udp_node, udp_port)
    assert client.ask(1, b"get" + b" k" * 100 + b"\r\n") == [
        HEADER.pack(1, 0, 1, 0) + b"SERVER_ERROR reply too large for UDP\r\n"
    ]
    assert client.ask(2, b"get none\r\n") == [HEADER.pack(2, 0, 1, 0) + b"END\r\n"]


def test_udp_is_off_by_default(node, connect):
    with pytest.raises(ConnectionRefusedError):
        connect(node, node.port).ask(1, b"version\r\n")
