"""The DPDK port's TCP against the kernel's, with many clients, rude clients and a bad network."""

import random
import socket
import struct

import pytest

from support.crowd import Crowd
from support.process import wait_until
from support.switch import Switch, tap

VALUE = random.Random(1).randbytes(1_000_000)
HALF_OPEN_MAX = 1024
LINGERING_MAX = 8192


@pytest.fixture
def node(start_node, wire):
    return start_node(wire=wire)


def counters(node):
    return node.status()["counters"]


def wait_for_gauges(node, **wanted):
    wait_until(lambda: wanted.items() <= counters(node).items(), f"gauges of {wanted}")


def test_memccapable_passes_whole(start_node, wire):
    node = start_node("[node]\nworkers = 2", wire=wire)
    assert "All tests passed" in wire.run("memccapable", "-h", node.host, "-p", node.port).stdout


@pytest.mark.parametrize("turned_off", [[], ["sack", "timestamps", "window_scaling"]])
def test_large_values_come_back_whole_through_loss_each_way(start_node, wire, turned_off):
    for option in turned_off:
        wire.run("tee", f"/proc/sys/net/ipv4/tcp_{option}", input="0")
    with Switch(wire, loss=0.05) as switch:
        node = start_node(f"[node]\nworkers = 2\n[dpdk]\ndevice = {switch.device}", wire=wire)
        with node.client() as client:
            assert client.set("big", VALUE) == b"STORED"
            assert client.get("big") == VALUE
    assert min(switch.lost.values()) > 10
    assert counters(node)["tcp_fast_recoveries"] > 0
    assert counters(node)["tcp_out_of_order"] > 0


def test_50000_connections_stay_open(node):
    with Crowd(node, 50_000) as crowd:
        wait_for_gauges(node, curr_connections=50_000, tcp_connections=50_000, tcp_buffer_bytes=0)
        crowd.ask_again()
    wait_for_gauges(node, curr_connections=0, tcp_connections=0)


def test_100000_short_connections_leave_nothing_behind(node):
    Crowd(node, 100_000, "close").close()
    wait_for_gauges(
        node, total_connections=100_000, curr_connections=0, tcp_connections=0, tcp_buffer_bytes=0
    )


def test_time_wait_is_bounded_and_lets_its_ports_be_used_again(node):
    for _ in range(2):
        Crowd(node, 1000, "quit").close()
        wait_for_gauges(node, tcp_connections=1000, tcp_lingering=1000)
    Crowd(node, 9000, "quit").close()
    wait_for_gauges(node, tcp_connections=LINGERING_MAX, tcp_lingering=LINGERING_MAX)


def test_a_half_closed_connection_gets_all_its_replies(node):
    with node.client() as client:
        assert client.set("big", VALUE) == b"STORED"
        client.send("get big\r\n" * 3)
        client.socket.shutdown(socket.SHUT_WR)
        assert client.read_to_end() == 3 * (b"VALUE big 0 1000000\r\n" + VALUE + b"\r\nEND\r\n")


def test_a_client_that_never_reads_is_held_back_and_holds_up_nobody(node):
    with node.client(receive_buffer=4096) as deaf, node.client() as other:
        assert other.set("k", VALUE[:10_000]) == b"STORED"
        deaf.socket.settimeout(1)
        with pytest.raises(TimeoutError):
            for _ in range(1000):
                deaf.send(b"get k\r\n" * 10_000)
        assert other.get("k") == VALUE[:10_000]
        wait_until(lambda: counters(node)["tcp_window_probes"] > 0, "a probe")
        assert counters(node)["cmd_get"] < 1000
        assert counters(node)["tcp_buffer_bytes"] <= 64 * 1024

        deaf.socket.settimeout(other.socket.gettimeout())
        for _ in range(200):
            assert deaf.read_values() == {b"k": VALUE[:10_000]}
    wait_for_gauges(node, tcp_connections=0, tcp_buffer_bytes=0)


def test_a_client_that_sends_a_byte_at_a_time_holds_up_nobody(node):
    with node.client() as slow, node.client() as other:
        for byte in b"set k 0 0 4\r\nslow\r\n":
            assert other.get("k") is None
            slow.send(bytes([byte]))
        assert slow.read_line() == b"STORED"
        assert other.get("k") == b"slow"


def checksum(data):
    return struct.pack("!H", 0xFFFF - (int.from_bytes(data) - 1) % 0xFFFF - 1)


def syn_frame(to_mac, to_address, source_port):
    """From a host of the wire's subnet that does not exist, so that nothing ever answers."""
    addresses = socket.inet_aton("192.0.2.99") + socket.inet_aton(to_address[0])
    ip = struct.pack("!HHIBB", 0x4500, 40, 0, 64, socket.IPPROTO_TCP)
    tcp = struct.pack("!HHIIHH", source_port, to_address[1], 1, 0, 0x5002, 65535)
    pseudo = addresses + struct.pack("!HH", socket.IPPROTO_TCP, 20)
    ethernet = to_mac + b"\x02\0\0\0\0\x99\x08\x00"
    packet = ip + checksum(ip + addresses) + addresses + tcp + checksum(pseudo + tcp) + bytes(2)
    return ethernet + packet


def test_a_burst_of_half_open_connections_holds_up_nobody(node, wire):
    with tap(wire, wire.DPDK_END) as ours, tap(wire, wire.KERNEL_END) as raw:
        for first in range(1, 5000, 500):
            for port in range(first, first + 500):
                raw.send(syn_frame(ours.getsockname()[4], node.address, port))
            assert node.is_serving()
    with node.client() as client:
        assert client.set("big", VALUE) == b"STORED"
        assert client.get("big") == VALUE
    counted = counters(node)
    assert counted["tcp_half_open"] == HALF_OPEN_MAX
    assert counted["tcp_cookies_sent"] > 3000
    assert counted["tcp_cookies_accepted"] > 0


def test_past_the_limit_a_connection_is_refused_as_memcached_refuses_it(start_node, wire):
    node = start_node("[node]\nconnections_max = 2", wire=wire)
    with node.client() as first, node.client() as second:
        assert first.get("k") is second.get("k") is None
        with node.client() as third:
            third.send("get k\r\n")
            assert third.read_to_end() == b"ERROR Too many open connections\r\n"
    wait_until(node.is_serving, "room again")


def test_keepalive_frees_the_connection_of_a_client_that_has_vanished(start_node, wire):
    node = start_node("[dpdk]\nkeepalive = 200ms", wire=wire)
    with node.client() as client:
        assert client.get("k") is None
        wire.run("ip", "address", "flush", "dev", wire.KERNEL_END)
        wait_for_gauges(node, tcp_timed_out=1, curr_connections=0, tcp_connections=0)


def test_a_clean_stop_ends_connections_in_order(node):
    with node.client() as client:
        assert client.get("k") is None
        assert node.stop() == 0
        assert client.read_to_end() == b""
