"""The socket port: its addresses, its limits, and clients that behave badly."""

import contextlib
import socket
import stat
import struct
from pathlib import Path

import pytest

from support.client import Client
from support.network import free_port
from support.node import StartError
from support.process import cpu_seconds, open_descriptors, resident_bytes, wait_until

MEGABYTE = bytes(range(250)) * 4000
REFUSAL = b"ERROR Too many open connections\r\n"


def assert_serves(address, **options):
    with Client(address, **options) as client:
        assert client.set("k", MEGABYTE) == b"STORED"
        assert client.get("k") == MEGABYTE


def test_it_listens_on_ipv4_ipv6_and_a_unix_socket_at_once(start_node, wire):
    """In a namespace, where wildcard addresses expose nothing."""
    node = start_node(wire=wire, start=False)
    node.config.remove_section("dpdk")
    node.configure("[socket]\nlisten = 0.0.0.0:7001, [::]:7001,localhost:7002\nunix_path = s")
    node.start()
    for address in ("127.0.0.1", 7001), (wire.KERNEL_IP, 7001), ("::1", 7001), ("127.0.0.1", 7002):
        assert_serves(address, network=wire)
    assert_serves(node.folder / "s")


def test_a_unix_socket_is_private_replaced_after_a_crash_and_removed_at_a_stop(start_node):
    node = start_node("[socket]\nlisten =\nunix_path = s")
    path = node.folder / "s"
    assert stat.S_IMODE(path.stat().st_mode) == 0o700
    node.configure("[socket]\nunix_mode = 0766")
    node.restart()
    assert stat.S_IMODE(path.stat().st_mode) == 0o766
    assert_serves(path)
    assert node.stop() == 0
    assert not path.exists()


def test_a_file_in_the_unix_sockets_place_is_left_alone(start_node, tmp_path):
    (tmp_path / "precious").write_text("data")
    with pytest.raises(StartError, match="exists and is not a socket"):
        start_node(f"[socket]\nunix_path = {tmp_path}/precious")
    assert (tmp_path / "precious").read_text() == "data"


@pytest.mark.parametrize("key", ["listen", "udp_port", "unix_path"])
def test_a_second_node_cannot_take_an_address(start_node, tmp_path, key):
    port, path = free_port(), tmp_path / "s"
    value = {"listen": f"127.0.0.1:{port}", "udp_port": port, "unix_path": path}[key]
    start_node(f"[socket]\nlisten = 127.0.0.1:{port}\nudp_port = {port}\nunix_path = {path}")
    with pytest.raises(StartError, match=f"{value}: the address is already in use"):
        start_node(f"[socket]\n{key} = {value}")
    assert_serves(("127.0.0.1", port))
    assert_serves(path)


def test_it_restarts_at_once_under_open_connections(node, cleanup):
    for _ in range(3):
        client = cleanup.enter_context(node.client())
        assert client.set("k", "v") == b"STORED"
        node.restart()
        with pytest.raises(ConnectionError):
            client.get("k")


def test_connections_are_spread_evenly_over_the_workers(start_node, cleanup):
    node = start_node("[node]\nworkers = 3")

    def watched():
        """How many descriptors each worker's epoll set has."""
        files = sorted(Path(f"/proc/{node.dataplane_pid}/fdinfo").iterdir())
        return [count for file in files if (count := file.read_text().count("tfd:"))]

    before = watched()
    for number in range(30):
        assert cleanup.enter_context(node.client()).set(f"k{number}", "v") == b"STORED"
    added = [now - then for now, then in zip(watched(), before, strict=True)]
    assert [count for count in added if count] == [10, 10, 10]


def test_past_the_limit_a_connection_is_refused_as_memcached_refuses_it(start_node, cleanup):
    node = start_node("[node]\nworkers = 2", flags=["-c", 10])
    clients = [cleanup.enter_context(node.client()) for _ in range(10)]
    for client in clients:
        assert client.get("k") is None
    with node.client() as refused:
        refused.send("get k\r\n")
        assert refused.read_to_end() == REFUSAL
    assert clients[0].stats()["rejected_connections"] == 1
    clients.pop().close()
    wait_until(node.is_serving, "room for another connection")


def test_out_of_descriptors_it_refuses_clients_and_control_can_still_attach(start_node):
    node = start_node(prefix=["prlimit", "--nofile=128:128"])
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(node.client()) for _ in range(150)]
        assert clients[-1].read_to_end() == REFUSAL
        assert clients[0].stats()["connections_out_of_descriptors"] > 22
        node.kill_control()
        node.start()
        assert clients[0].set("k", "v") == b"STORED"
    wait_until(node.is_serving, "descriptors to be free again")
    assert "ulimit -n" in node.log()


def test_replies_are_delivered_although_more_input_follows_a_quit(node):
    with node.client(receive_buffer=4096) as client:
        client.set("k", MEGABYTE[:100000])
        client.send("get k\r\nquit\r\n")
        wait_until(lambda: node.stats()["curr_connections"] == 1, "the server to close")
        client.send("version\r\n")
        assert client.read_values() == {b"k": MEGABYTE[:100000]}
        assert client.read_to_end() == b""


def test_a_half_closed_connection_gets_all_its_replies(node):
    with node.client() as client:
        client.set("k", MEGABYTE)
        client.send("get k\r\n" * 20)
        client.socket.shutdown(socket.SHUT_WR)
        for _ in range(20):
            assert client.read_values() == {b"k": MEGABYTE}
        assert client.read_to_end() == b""


def test_writes_sent_just_before_a_close_are_carried_out(start_node):
    node = start_node("[socket]\nunix_path = s")
    for name, address in ("tcp", node.address), ("unix", node.folder / "s"):
        with Client(address) as client:
            client.send("".join(f"set {name}{n} 0 0 1 noreply\r\nv\r\n" for n in range(20000)))
    wait_until(lambda: node.stats()["curr_items"] == 40000, "every write")


def test_a_client_that_never_reads_costs_bounded_memory_and_holds_up_nobody(node):
    pid = node.dataplane_pid
    with node.client() as other, node.client(timeout=0.5) as greedy:
        other.set("k", MEGABYTE)
        before = resident_bytes(pid)
        with pytest.raises(TimeoutError):
            greedy.send(b"get k\r\n" * 20_000_000)
        assert other.get("k") == MEGABYTE
        assert resident_bytes(pid) - before < 32 * len(MEGABYTE)

        # Waiting out the timeout again shows that the worker sleeps meanwhile.
        cpu_before = cpu_seconds(pid)
        with pytest.raises(TimeoutError):
            greedy.send(b"get k\r\n" * 1_000_000)
        assert cpu_seconds(pid) - cpu_before < 0.2

        greedy.socket.settimeout(60)
        for _ in range(50):
            assert greedy.read_values() == {b"k": MEGABYTE}
    wait_until(lambda: node.stats()["curr_connections"] == 1, "the connections to go")


def test_a_client_that_sends_a_byte_at_a_time_holds_up_nobody(node):
    with node.client() as slow, node.client() as other:
        for byte in b"set k 0 0 5\r\nhello\r\n":
            assert other.get("k") is None
            slow.send(bytes([byte]))
        assert slow.read_line() == b"STORED"
        assert other.get("k") == b"hello"


def test_connections_leave_nothing_behind_however_they_end(start_node):
    node = start_node("[node]\nworkers = 2")
    before = open_descriptors(node.dataplane_pid)
    for number in range(3000):
        with node.client() as client:
            client.send(["get k\r\n", "quit\r\n", "set k 0 0 9\r\nhalf", ""][number % 4])
            if number % 3 == 0:
                client.socket.setsockopt(
                    socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
                )
    assert node.is_serving()
    wait_until(lambda: open_descriptors(node.dataplane_pid) <= before, "descriptors to close", 8)
    wait_until(lambda: node.stats()["curr_connections"] == 1, "the connections to go")


def test_unfinished_requests_cannot_take_more_than_buffer_memory(start_node):
    node = start_node("[node]\nworkers = 1\nbuffer_memory = 16M\n")
    with contextlib.ExitStack() as clients:
        for _ in range(40):
            with contextlib.suppress(ConnectionError):
                clients.enter_context(node.client()).send(b"set k 0 0 1000000\r\n" + b"x" * 900_000)
        wait_until(lambda: node.status()["counters"]["connections_out_of_buffers"] >= 20)
        assert node.status()["counters"]["buffer_bytes"] <= 16 << 20
    wait_until(lambda: node.status()["counters"]["curr_connections"] == 0)
    with node.client() as client:
        assert client.set("k", b"x" * 900_000) == b"STORED"
