"""weirctl capture on the DPDK port, read back by tcpdump."""

import json
import os
import re
import signal
import socket
import stat
import subprocess

import pytest

from support.network import HOST
from support.process import DEADLINE_S, program, wait_until


@pytest.fixture
def node(start_node, wire):
    return start_node("[node]\nworkers = 2", wire=wire)


@pytest.fixture
def capture(node, cleanup):
    """capture(file, *flags) returns the process once frames are being taken."""

    def capture(file, *flags):
        command = [program("weirctl"), "--data-dir", node.data_dir, "--json", "capture", file]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        process = cleanup.enter_context(subprocess.Popen([*command, *flags], bufsize=0, **pipes))
        cleanup.callback(process.kill)
        assert b"capturing" in process.stderr.readline()
        return process

    return capture


def finish(process, interrupt=True):
    if interrupt:
        process.send_signal(signal.SIGINT)
    output, errors = process.communicate(timeout=DEADLINE_S)
    assert process.returncode == 0, errors
    return json.loads(output)


def tcpdump(path, *arguments):
    """From standard input, since it gives up the right to open files."""
    with path.open("rb") as file:
        return HOST.run("tcpdump", "-nr", "-", *arguments, stdin=file).stdout


def frame_count(node):
    """A turn both counts a frame and captures it, and a ping waits for the turns under way."""
    node.weirctl("ping")
    counters = node.status()["counters"]
    node.weirctl("ping")
    return counters["nic_frames_received"] + counters["nic_frames_sent"]


def test_both_directions_are_recorded_in_order_for_the_owner_alone(node, capture, tmp_path):
    path = tmp_path / "all.pcap"
    process = capture(path)
    for number in range(8):
        with node.client() as client:
            assert client.set(f"key{number}", "v") == b"STORED"
    summary = finish(process)
    assert (summary["lost"], summary["ended_by"]) == (0, "signal")
    assert stat.S_IMODE(path.stat().st_mode) == 0o600

    times = [line.split()[0] for line in tcpdump(path, "-tt").splitlines()]
    assert len(times) == summary["frames"] and times == sorted(times)
    # TCP may send one again.
    said = re.findall(r"set key\d|STORED", tcpdump(path, "-A"))
    assert re.fullmatch("".join(f"set key{n}.*STORED.*" for n in range(8)), "".join(said))
    assert "incorrect" not in tcpdump(path, "-vv", f"src {node.host}")


def test_the_filter_and_the_limits_hold(node, wire, capture, tmp_path):
    path = tmp_path / "some.pcap"
    process = capture(path, "--filter", f"icmp and src {node.host}", "--count=2", "--length=60")
    with node.client() as client:
        assert client.set("k", "v") == b"STORED"
    while process.poll() is None:
        wire.run("ping", "-c", "1", "-s", "500", node.host)
    assert finish(process, interrupt=False)["ended_by"] == "count"
    assert (
        re.findall(r"echo \w+|length \d+$", tcpdump(path), re.M) == ["echo reply", "length 508"] * 2
    )
    assert path.stat().st_size == 24 + 2 * (16 + 60)

    summary = finish(capture(tmp_path / "none", "--seconds=0.05", "--filter=udp"), interrupt=False)
    assert (summary["frames"], summary["ended_by"]) == (0, "seconds")


def test_a_tagged_frame_keeps_its_tag_and_can_go_to_a_pipe(wire, capture, tmp_path):
    process = capture("-", "--filter=vlan 7", "--count=1")
    frame = b"\xff" * 6 + b"\x02" * 6 + b"\x81\x00\x00\x07\x88\xb5" + bytes(range(50))
    with wire.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
        raw.sendto(frame, (wire.KERNEL_END, 0))
    output, _ = process.communicate(timeout=DEADLINE_S)
    assert output[24 + 16 :] == frame


def test_a_reader_that_stalls_loses_frames_and_holds_no_client_up(node, capture, tmp_path):
    value = b"v" * 1000000
    with node.client() as client:
        assert client.set("k", value) == b"STORED"
        most = -frame_count(node)
        process = capture(tmp_path / "lossy.pcap")
        process.send_signal(signal.SIGSTOP)
        least = -frame_count(node)
        for _ in range(20):
            assert client.get("k") == value
        least += frame_count(node)
        process.send_signal(signal.SIGCONT)
        summary = finish(process)
        most += frame_count(node)
    assert summary["lost"] > 0
    assert least <= summary["frames"] + summary["lost"] <= most


def test_failures_are_explained(node, start_node, capture, tmp_path):
    def refusal(node, *arguments):
        done = node.weirctl("capture", *arguments, check=False)
        return f"{done.returncode} {done.stderr}"

    new, old = tmp_path / "new", tmp_path / "old"
    assert re.match("2 .*--filter: .*syntax error", refusal(node, new, "--filter=tcp and"))
    assert re.match("2 .*--length needs a whole number", refusal(node, new, "--length=1"))
    assert re.match("1 .*has no DPDK port", refusal(start_node(), new))
    first = capture(old)
    assert re.match("1 .*another capture is running", refusal(node, new))
    first.kill()
    first.wait()
    assert re.match("1 .*File exists", refusal(node, old))
    assert not new.exists()

    second = capture(new)
    pid = node.dataplane_pid
    os.kill(pid, signal.SIGTERM)
    assert second.wait(DEADLINE_S) == 1
    assert b"the dataplane stopped" in second.stderr.read()
    wait_until(lambda: node.dataplane_pid != pid, "the dataplane's end")
    node.stop()
    assert refusal(node, tmp_path / "third").startswith("3 ")
