"""
docs/deployment.md, followed on one emulated server with the real packages. Each test is a step, and
starts where the one before it ended.
"""

import itertools
import json
import re
import threading

import pytest
from machine import OLD_CONTENTS, PATIENCE_S, Machine

from support.process import ROOT, wait_until

GUIDE = (ROOT / "docs/deployment.md").read_text()
CONFIG = "/etc/weir/weir.ini"
NIC = "/sys/bus/pci/devices/0000:3b:00.0"
PAGES = "/sys/devices/system/node/node1/hugepages/hugepages-2048kB"
WRITES_BEFORE_THE_KILL = 2000


@pytest.fixture(scope="module")
def machine(tmp_path_factory):
    machine = Machine(tmp_path_factory.mktemp("machine"))
    try:
        machine.boot()
        yield machine
    finally:
        machine.kill()
        (machine.folder / "disk.img").unlink()


@pytest.fixture(autouse=True)
def show_the_log(machine):
    yield
    if machine.process.poll() is None:
        machine.run("journalctl --unit weir --cursor-file /run/cursor --output cat", status=None)


def follow(machine, heading):
    section = GUIDE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    (commands,) = re.findall(r"```sh\n(.*?)```", section, re.DOTALL)
    return machine.run(commands)


def status(machine):
    return json.loads(machine.run("weirctl --json status"))


def driver(machine):
    return machine.run(f"basename $(readlink {NIC}/driver)")


def test_the_package_serves_as_a_user_with_no_capabilities(machine):
    assert "serving" in follow(machine, "Install")
    about = machine.run(f"cat /proc/{status(machine)['dataplane_pid']}/status")
    assert f"Uid:\t{machine.run('id -u weir')}\t" in about
    assert "CapBnd:\t0000000000000000" in about
    assert machine.run("stat -c '%a %U:%G' /etc/weir /var/lib/weir").split("\n") == [
        "750 root:weir",
        "700 weir:weir",
    ]


def test_the_nics_are_listed_as_the_guide_shows(machine):
    assert follow(machine, "Choose a NIC") in GUIDE


def test_the_configuration_is_accepted_and_nothing_changes_yet(machine):
    follow(machine, "Prepare persistent memory")
    assert "would bind 0000:3b:00.0 to vfio-pci" in follow(machine, "Configure")
    assert driver(machine) == "e1000e"
    # Workers that spin would take the emulator's cores from all else.
    machine.run(rf"sed -i '/^\[dpdk\]/a idle_sleep = 10ms' {CONFIG}")


def test_the_default_route_keeps_its_nic(machine):
    machine.run(f"sed s/3b:00.0/00:05.0/ {CONFIG} > /run/wrong.ini")
    refusal = machine.run("weirctl host setup --config /run/wrong.ini", status=1)
    assert "carries the default route" in refusal
    assert "default via" in machine.run("ip route")


def test_a_device_that_holds_something_else_is_left_as_it_was(machine):
    before = machine.nvdimm.read_bytes()
    assert before.endswith(OLD_CONTENTS)
    machine.run("systemctl restart weir", status=1)
    machine.wait_for("journalctl --unit weir | grep -q 'not a Weir journal'")
    machine.run("systemctl stop weir")
    machine.run("weirctl journal format", status=1)
    # The kernel keeps its own table of pages at the namespace's start.
    assert machine.nvdimm.read_bytes()[8 << 20 :] == before[8 << 20 :]


def test_it_serves_on_the_nic_with_the_journal_in_persistent_memory(machine):
    follow(machine, "Format the journal")
    printed = follow(machine, "Start")
    assert "STORED" in printed
    assert not re.search("^(advice|setup|problem)", printed, re.MULTILINE)
    assert "the NIC and the workers are on node 1" in printed
    assert driver(machine) == "vfio-pci"
    assert status(machine)["journal"]["medium"] == "persistent memory, flushed by cache line"
    log = machine.run("journalctl --unit weir --output cat")
    assert re.search("DPDK device 0000:3b:00.0: .*, hugepages", log)
    assert "short of hugepages" not in log
    large = bytes(range(256)) * 1000
    with machine.client() as client:
        assert client.get("user:42") == b"hello"
        assert client.set("pin:large", large) == b"STORED"
        assert client.get("pin:large") == large


@pytest.mark.parametrize("signal", ["USR2", "KILL", "STOP"])
def test_control_is_replaced_and_no_client_notices(machine, signal):
    """One that is stopped is found out by the watchdog."""
    before = status(machine)
    with machine.client() as client:
        assert client.set("cached", signal) == b"STORED"
        machine.run(f"systemctl kill --kill-whom=main --signal={signal} weir")
        assert client.set(f"user:{signal}", "meanwhile") == b"STORED"
        machine.wait_for(f"[ ! -e /proc/{before['pid']} ] && systemctl is-active --quiet weir")
        assert client.get("cached") == signal.encode()
    machine.run("weirctl drain wait")
    assert status(machine)["dataplane_pid"] == before["dataplane_pid"]


def test_an_upgrade_and_a_reload_restart_nothing(machine):
    before = status(machine)
    machine.run("dpkg --install build/package/weir_*.deb")
    machine.run(rf"sed -i '/^\[node\]/a log_level = warning' {CONFIG}; systemctl reload weir")
    assert "warning" in machine.run("weirctl config show node.log_level")
    machine.run("weirctl config set node.log_level=info; weirctl config save")
    machine.run(f"grep 'log_level = info' {CONFIG}; systemctl reload weir")
    after = status(machine)
    assert (after["pid"], after["dataplane_pid"]) == (before["pid"], before["dataplane_pid"])


def test_a_dataplane_that_dies_gives_the_nic_to_the_next(machine):
    machine.run(f"kill -9 {status(machine)['dataplane_pid']}")
    machine.wait_for("weirctl status | grep -q 'dataplane_restarts  *1'")
    with machine.client() as client:
        assert client.get("user:KILL") == b"meanwhile"


def write_until_cut_off(machine, name, acknowledged):
    with machine.client() as client:
        for number in itertools.count():
            key = f"{('pin', 'user')[number % 2]}:{name}{number}"
            value = key.encode() * (1 + number % 200)
            try:
                reply = client.set(key, value)
            except OSError:
                return
            acknowledged.append((key, value, reply))


def test_every_acknowledged_write_outlives_the_machine(machine):
    machine.run("sync")
    acknowledged = []
    writers = [
        threading.Thread(target=write_until_cut_off, args=(machine, name, acknowledged))
        for name in "abcd"
    ]
    for writer in writers:
        writer.start()
    # Half have had the chance to drain, and the others are in the journal alone.
    wait_until(lambda: len(acknowledged) > WRITES_BEFORE_THE_KILL // 2, "writes", PATIENCE_S)
    machine.run("weirctl drain wait; weirctl drain pause")
    goal = len(acknowledged) + WRITES_BEFORE_THE_KILL // 2
    wait_until(lambda: len(acknowledged) > goal, "more writes", PATIENCE_S)
    machine.kill()
    for writer in writers:
        writer.join()
    assert {reply for _, _, reply in acknowledged} == {b"STORED"}

    machine.boot()
    machine.wait_for("systemctl is-active --quiet weir")
    with machine.client() as client:
        assert [key for key, value, _ in acknowledged if client.get(key) != value] == []
    machine.run("weirctl drain wait")
    query = "SELECT 'user:' || id, length(profile) FROM users"
    rows = set(machine.run(f'sqlite3 -readonly /var/lib/weir/weir.db "{query}"').split())
    assert {f"{key}|{len(value)}" for key, value, _ in acknowledged if "user:" in key} <= rows
    print(f"{len(acknowledged)} acknowledged writes were found")


def test_a_backup_is_restored_onto_the_device(machine):
    machine.run("weirctl backup /root/backup")
    with machine.client() as client:
        assert client.set("pin:later", "v") == b"STORED"
    machine.run("systemctl stop weir; ! grep -qsx weir-dataplane /proc/*/comm")
    machine.run("weirctl restore /root/backup", status=1)
    machine.run("weirctl restore --force /root/backup; systemctl start weir")
    with machine.client() as client:
        assert (client.get("pin:a0"), client.get("pin:later")) == (b"pin:a0", None)


def test_a_dataplane_without_control_can_be_stopped(machine):
    machine.run(f"echo nonsense >> {CONFIG}; systemctl kill --kill-whom=main --signal=USR2 weir")
    machine.wait_for("journalctl --unit weir | grep -q 'weir.ini:[0-9]'")
    with machine.client() as client:
        assert client.get("pin:a0") == b"pin:a0"
    machine.run("systemctl stop weir; systemctl kill weir")
    machine.wait_for("! grep -qsx weir-dataplane /proc/*/comm")
    machine.run(f"sed -i /^nonsense/d {CONFIG}; systemctl start weir")


def test_hugepages_on_another_node_alone_are_done_without(machine):
    """Started by hand, so that no setup reserves any on the workers' node."""
    machine.run(f"""
        systemctl stop weir
        sed 's/^cores = .*/cores = 0/' {CONFIG} > /run/far.ini
        ulimit -l unlimited
        weir --config /run/far.ini -u weir -d -P /run/weir/pid
        grep 'no hugepages' /var/lib/weir/weir.log
    """)
    with machine.client() as client:
        assert client.get("pin:a0") == b"pin:a0"
    machine.run("kill $(cat /run/weir/pid)")
    machine.wait_for("[ ! -e /run/weir/pid ]")
    machine.run("systemctl start weir")


def test_removing_it_gives_the_host_back_and_keeps_the_data(machine):
    assert "stop it first" in machine.run("weirctl host reset", status=1)
    follow(machine, "Remove")
    assert driver(machine) == "e1000e"
    assert machine.run(f"cat {PAGES}/nr_hugepages; stat -c %U /dev/dax0.0").split() == ["0", "root"]
    machine.run("test -e /var/lib/weir/weir.db; ! grep -qsx weir-dataplane /proc/*/comm")
