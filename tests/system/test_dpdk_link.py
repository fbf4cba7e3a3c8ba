"""The DPDK port's devices, and the networks that it can sit on."""

import os
import random
import socket
import time

import pytest

from support.loadgen import Loadgen, run_loadgen
from support.node import StartError
from support.process import DEADLINE_S, cpu_seconds, wait_until
from support.switch import Switch, tap

VALUE = random.Random(1).randbytes(1_000_000)
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="this needs real root")
DRIVERS = ["af_packet", pytest.param("af_xdp", marks=needs_root)]


def round_trip(client):
    assert client.set("big", VALUE) == b"STORED"
    assert client.get("big") == VALUE


def counters(node):
    return node.status()["counters"]


@pytest.mark.parametrize("driver", DRIVERS)
def test_it_announces_itself_and_answers_ping(start_node, wire, driver):
    with tap(wire, wire.KERNEL_END) as listener:
        listener.settimeout(DEADLINE_S)
        node = start_node(f"[dpdk]\ndevice = {wire.device(driver)}", wire=wire)
        frame = listener.recv(2048)
    assert frame[12:14] == b"\x08\x06"
    assert frame[28:32] == frame[38:42] == socket.inet_aton(node.host)
    wire.run("ping", "-c", 1, "-s", 1472, "-w", DEADLINE_S, node.host)
    assert counters(node)["icmp_echoes"] >= 1
    assert node.stop() == 0


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_restart_resets_old_connections_and_serves_new_ones(start_node, wire, driver):
    node = start_node(f"[dpdk]\ndevice = {wire.device(driver)}", wire=wire)
    for crash in node.restart, node.kill_dataplane:
        with node.client() as client:
            round_trip(client)
            crash()
            with pytest.raises(ConnectionResetError):
                client.ask("version")


def test_a_restart_resets_clients_that_are_only_waiting(start_node, wire, cleanup):
    node = start_node("[node]\nworkers = 2", wire=wire)
    book = node.data_dir / "dpdk-clients"
    clients = [cleanup.enter_context(node.client()) for _ in range(40)]
    for client in clients:
        assert client.get("k") is None
        client.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
    wait_until(lambda: sum(map(bool, memoryview(book.read_bytes())[24:].cast("Q"))) == 40)

    # The first successor dies before any client can hear from it.
    wire.run("ip", "link", "set", wire.KERNEL_END, "down")
    node.restart().kill()
    wire.run("ip", "link", "set", wire.KERNEL_END, "up")
    node.start()
    for client in clients:
        with pytest.raises(ConnectionResetError):
            client.read_line()


@pytest.mark.parametrize(
    ("driver", "queues"),
    [("af_packet", ""), ("af_packet", ",qpairs=2"), pytest.param("af_xdp", "", marks=needs_root)],
)
def test_all_workers_serve_one_port(start_node, wire, cleanup, driver, queues):
    device = wire.device(driver) + queues
    node = start_node(f"[node]\nworkers = 3\n[dpdk]\ndevice = {device}", wire=wire)
    clients = [cleanup.enter_context(node.client()) for _ in range(60)]
    for number, client in enumerate(clients):
        assert client.set(f"k{number}", number) == b"STORED"
    for number, client in enumerate(reversed(clients)):
        assert client.get(f"k{number}") == b"%d" % number
    counted = counters(node)
    # With three workers, about two frames in three arrive at one that does not own their flow.
    assert 0.3 < counted["nic_frames_steered"] / counted["nic_frames_received"] < 0.95
    for client in clients[:6]:
        round_trip(client)


def test_every_worker_reaches_a_far_client_through_the_gateway(start_node, wire):
    far = "198.51.100.7"
    wire.run("ip", "address", "add", f"{far}/32", "dev", "lo")
    wire.run("ip", "route", "add", wire.DPDK_IP, "dev", wire.KERNEL_END, "src", far)
    node = start_node(wire=wire)
    wait_until(lambda: not node.is_serving() and "set dpdk.gateway" in node.log(), "the remedy")

    node.configure(f"[node]\nworkers = 2\n[dpdk]\ngateway = {wire.KERNEL_IP}")
    node.restart()
    for _ in range(20):
        with node.client() as client:
            assert client.socket.getsockname()[0] == far
            assert client.set("k", "v") == b"STORED"


@needs_root
def test_a_router_with_a_smaller_mtu_shrinks_our_segments(start_node, wire, make_wire):
    beyond = make_wire()
    near = f"""
        link add near0 mtu 1000 type veth peer name beyond0 mtu 1500 netns {beyond.pid}
        address add 198.51.100.1/24 dev near0
        link set near0 up
    """
    far = f"""
        link delete {beyond.KERNEL_END}
        address add 198.51.100.7/24 dev beyond0
        link set beyond0 up
        route add default via 198.51.100.1
    """
    wire.run("ip", "-batch", "-", input=near)
    for end in wire.KERNEL_END, "near0":
        wire.run("tee", f"/proc/sys/net/ipv4/conf/{end}/forwarding", input="1")
    beyond.run("ip", "-batch", "-", input=far)
    node = start_node(f"[node]\nworkers = 2\n[dpdk]\ngateway = {wire.KERNEL_IP}", wire=wire)
    with node.client() as client:
        round_trip(client)
    node.network = beyond
    for _ in range(4):
        with node.client() as client:
            assert client.get("big") == VALUE
            # A black hole's guesses are 1280 and 576, so this size came from the router.
            assert received_segment_bytes(client) == 1000 - 52


def received_segment_bytes(client):
    """tcpi_rcv_mss of struct tcp_info."""
    info = client.socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 24)
    return memoryview(info).cast("I")[5]


def test_it_serves_on_a_vlan(start_node, wire):
    with Switch(wire, vlan=42) as switch:
        node = start_node(f"[dpdk]\ndevice = {switch.device}\nvlan = 42", wire=wire)
        with node.client() as client:
            round_trip(client)


def test_jumbo_frames_pass_both_ways(start_node, make_wire):
    node = start_node("[dpdk]\nmtu = 9000", wire=make_wire(mtu=9000))
    with node.client() as client:
        round_trip(client)
        assert received_segment_bytes(client) == 9000 - 52
        assert client.socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG) == 9000 - 52


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("end", ["DPDK_END", "KERNEL_END"])
def test_a_connection_outlives_a_link_flap(start_node, wire, driver, end):
    node = start_node(f"[dpdk]\ndevice = {wire.device(driver)}", wire=wire)
    with node.client(receive_buffer=32768) as client:
        assert client.set("big", VALUE) == b"STORED"
        client.send("get big\r\n")
        for state in "down", "up":
            wire.run("ip", "link", "set", getattr(wire, end), state)
            wait_until(lambda state=state: f"link is {state}" in node.log(), f"link {state}")
        assert client.read_values() == {b"big": VALUE}


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_peer_with_its_offloads_on_works_or_is_told_the_remedy(start_node, wire, driver):
    wire.run("ethtool", "--offload", wire.KERNEL_END, "tx", "on", "tso", "on")
    node = start_node(f"[dpdk]\ndevice = {wire.device(driver)}", wire=wire)
    with node.client() as client:
        assert client.set("k", "unfinished checksums") == b"STORED"
        if driver == "af_packet":
            client.send(b"set k 0 0 10000\r\n" + bytes(10000) + b"\r\n")
            wait_until(lambda: "tso off gso off" in node.log(), "the remedy")
            wire.run("ethtool", "--offload", wire.KERNEL_END, "tso", "off", "gso", "off")
            assert client.read_line() == b"STORED"
        round_trip(client)


@pytest.mark.parametrize("is_abstract", ["yes", "no"])
def test_memif_outlives_its_clients_and_its_own_crash(start_node, wire, is_abstract, tmp_path):
    memif = f"net_memif0,socket={tmp_path}/m,socket-abstract={is_abstract},role="
    node = start_node(f"[dpdk]\ndevice = {memif}server\nidle_sleep = 0", wire=wire).restart()
    client = {"device": f"{memif}client", "address": f"{wire.KERNEL_IP}/24", "keys": 100}
    dataplane = node.dataplane_pid
    for _ in range(2):
        served = counters(node)["cmd_get"]
        with Loadgen(node.endpoint, network=wire, seconds=DEADLINE_S, **client):
            wait_until(lambda served=served: counters(node)["cmd_get"] > served + 1000, "traffic")
        wait_until(lambda: counters(node)["nic_link_changes"] % 2 == 0, "the link to go down")
    result = run_loadgen(node, seconds=0.2, check=True, value_bytes=100_000, **client)
    assert (result["status"], result["anomalies"]) == (0, 0), result["log"]
    assert node.dataplane_pid == dataplane


def test_a_memif_client_can_lend_its_memory(start_node, wire, tmp_path):
    memif = f"net_memif0,socket={tmp_path}/m,role="
    node = start_node(f"[dpdk]\ndevice = {memif}server", wire=wire)
    client = {"device": f"{memif}client,zero-copy=yes", "address": f"{wire.KERNEL_IP}/24"}
    result = run_loadgen(node, seconds=0.1, check=True, keys=200, value_bytes="16-20000", **client)
    assert (result["status"], result["anomalies"]) == (0, 0), result["log"]


def test_an_idle_worker_sleeps_if_it_is_told_to(start_node, wire):
    node = start_node("[dpdk]\nidle_sleep = 5ms", wire=wire)
    before = cpu_seconds(node.dataplane_pid)
    time.sleep(1)
    assert cpu_seconds(node.dataplane_pid) - before < 0.2
    assert node.is_serving()


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ("device = net_af_packet0,iface=absent0", "cannot find interface absent0"),
        ("device = net_af_packet0,iface=dpdk0,qpairs=2", "2 queues need a worker each"),
        ("device = net_nonsense0", "device net_nonsense0: DPDK cannot"),
        ("device = ffff:ff:1f.7", "bind it to vfio-pci"),
        ("mtu = 9000", "ip link set dpdk0 mtu 9000"),
        ("gateway = 198.51.100.1", "not another host in the subnet"),
    ],
)
def test_a_wrong_setting_is_explained(start_node, wire, setting, complaint):
    with pytest.raises(StartError, match=complaint):
        start_node(f"[dpdk]\n{setting}", wire=wire)
