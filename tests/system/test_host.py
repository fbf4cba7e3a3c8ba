"""`weirctl host`, on a tree of files. tests/vm runs it against a real kernel."""

import fcntl
import json
import os
import shutil

import pytest

from support.host import CPUS, DISK, MANAGEMENT, PCI, SPARE, FakeHost, pages_of

RECORD = "run/weir-host.json"
PAGES = f"{pages_of(1)}/nr_hugepages"
GOVERNOR = CPUS + "/cpu{}/cpufreq/scaling_governor"
IPV6_DEFAULT = f"{'0' * 32} 00 {'0' * 32} 00 fe80{'0' * 27}1 00000400 00000001 00000000 00000003"


@pytest.fixture
def host(tmp_path):
    return FakeHost(tmp_path)


@pytest.fixture
def set_up(host):
    """After a setup, and what the kernel would have made of it."""
    host.weirctl("setup")
    host.bind(SPARE, "vfio-pci")
    host.write(f"{pages_of(1)}/free_hugepages", int(host.read(PAGES)) - 6)
    return host


def test_nics_are_listed_with_their_use(host):
    rows = json.loads(host.weirctl("nics", "--json").stdout)["nics"]
    assert [list(row.values()) for row in rows] == [
        [MANAGEMENT, "eth0", "igb", 0, "carries the default route"],
        [SPARE, "eth1", "ixgbe", 1, "is spare"],
    ]


def test_check_and_a_dry_run_change_nothing(host):
    before = host.snapshot()
    assert f"-> `weirctl host setup` will bind {SPARE}" in host.weirctl("check", status=1).stdout
    assert f"would bind {SPARE} to vfio-pci\n" in host.weirctl("setup", "--dry-run").stdout
    assert host.snapshot() == before


def test_setup_does_what_check_asks_for(host):
    host.weirctl("setup")
    assert host.read(f"{PCI}/devices/{SPARE}/driver_override") == "vfio-pci"
    assert host.read(f"{PCI}/drivers/ixgbe/unbind") == SPARE
    assert host.read(f"{PCI}/drivers/vfio-pci/bind") == SPARE
    assert int(host.read(PAGES)) == 6 + 55  # those in use, and 16 + 2 * 47 MiB
    assert host.read(f"{pages_of(0)}/nr_hugepages") == "10"
    assert [host.read(GOVERNOR.format(core)) for core in (1, 2)] == ["powersave", "performance"]


def test_once_is_enough(set_up):
    before = set_up.snapshot()
    assert set_up.weirctl("setup").stdout == ""
    assert {line.split()[0] for line in set_up.weirctl("check").stdout.splitlines()} == {"ok"}
    assert set_up.snapshot() == before


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_the_devices_are_lent_to_the_user(set_up):
    devices = [set_up.root / "dev/vfio/7", set_up.root / "dev/dax0.0"]
    assert [device.owner() for device in devices] == ["nobody", "nobody"]
    set_up.weirctl("reset")
    assert [device.owner() for device in devices] == ["root", "root"]


def test_reset_undoes_it(set_up):
    before = set_up.snapshot()
    assert f"would bind {SPARE} to ixgbe\n" in set_up.weirctl("reset", "--dry-run").stdout
    assert set_up.snapshot() == before
    set_up.write(f"{PCI}/drivers/ixgbe/bind", "")
    set_up.weirctl("reset")
    assert set_up.read(f"{PCI}/devices/{SPARE}/driver_override") == ""
    assert set_up.read(f"{PCI}/drivers/vfio-pci/unbind") == SPARE
    assert set_up.read(f"{PCI}/drivers/ixgbe/bind") == SPARE
    assert (set_up.read(PAGES), set_up.read(GOVERNOR.format(2))) == ("10", "powersave")
    assert not (set_up.root / RECORD).exists()
    assert set_up.weirctl("reset").stdout == ""


def test_reset_keeps_what_others_did_since(set_up):
    set_up.write(PAGES, int(set_up.read(PAGES)) + 100)
    set_up.write(GOVERNOR.format(2), "schedutil")
    set_up.bind(SPARE, "uio_pci_generic")
    set_up.weirctl("reset")
    assert (set_up.read(PAGES), set_up.read(GOVERNOR.format(2))) == ("110", "schedutil")
    assert set_up.read(f"{PCI}/drivers/uio_pci_generic/unbind") == ""
    assert set_up.read(f"{PCI}/drivers/ixgbe/bind") == ""


def test_a_running_node_keeps_its_nic_and_needs_no_more_pages(set_up):
    set_up.write(f"{pages_of(1)}/free_hugepages", 0)
    set_up.data_dir.mkdir()
    before = set_up.snapshot()
    with (set_up.data_dir / "dataplane.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert "stop it first" in set_up.weirctl("reset", status=1).stderr
        set_up.weirctl("setup")
    assert set_up.snapshot() == before


def test_a_setup_that_keeps_failing_halfway_is_undone_once(host):
    host.write(f"{PCI}/drivers/vfio-pci/unbind", "")
    for _ in range(2):
        assert "vfio-pci/bind: No such file" in host.weirctl("setup", status=1).stderr
    (host.root / PCI / "devices" / SPARE / "driver").unlink()
    host.weirctl("reset")
    assert host.read(f"{PCI}/drivers/ixgbe/bind") == SPARE
    assert host.read(f"{PCI}/devices/{SPARE}/driver_override") == ""


@pytest.mark.parametrize(
    ("record", "complaint"),
    [
        ('{"version": 2}', "unknown version 2"),
        ('{"version": 1, "data_', "is damaged"),
        ('{"version": 1, "data_dir": "", "changes": [{"kind": "driver"}]}', "is damaged"),
        ('{"version": 1, "data_dir": "", "changes": [7]}', "is damaged"),
    ],
)
def test_a_record_that_is_not_understood_is_left_alone(host, record, complaint):
    host.write(RECORD, record)
    before = host.snapshot()
    for verb in ("setup", "reset"):
        assert complaint in host.weirctl(verb, status=1).stderr
    assert host.snapshot() == before


def route_through_a_bond(host):
    host.link("sys/class/net/eth1/upper_bond0", "sys/class/net/bond0")
    host.link("sys/class/net/bond0/upper_bond0.5", "sys/class/net/bond0.5")
    host.write("sys/class/net/bond0.5/flags", "0x1003")
    host.route_by_default("bond0.5")


def make_the_dax_device_volatile(host):
    host.write("sys/devices/hmem.0/dax0.0/size", 1 << 30)
    host.link("sys/bus/dax/devices/dax0.0", "sys/devices/hmem.0/dax0.0")


def remove(path):
    return lambda host: (host.root / path).unlink()


def edit(old, new):
    return lambda host: host.edit_config(old, new)


def write(path, line):
    return lambda host: host.write(path, line)


@pytest.mark.parametrize(
    ("spoil", "finding"),
    [
        (edit(SPARE, "01:00.0,arg=1"), "(eth0) carries the default route"),
        (write("proc/net/ipv6_route", f"{IPV6_DEFAULT}  eth1"), "(eth1) carries the default route"),
        (route_through_a_bond, "(eth1) carries the default route"),
        (write("sys/class/net/eth1/upper_br0", ""), "is under a bond, a bridge"),
        (write("sys/class/net/eth1/flags", "0x1003"), "`ip link set eth1 down`"),
        (remove(f"{PCI}/devices/{SPARE}/net/eth1"), "in another network namespace"),
        (edit(SPARE, DISK), "is not a NIC"),
        (edit(SPARE, "0000:3B:00.1"), "there is no device 0000:3b:00.1"),
        (remove(f"{PCI}/devices/{SPARE}/iommu_group"), "intel_iommu=on"),
        (lambda host: host.add_device(DISK, "0x010802", "nvme", 7, 1), "which nvme drives"),
        (edit("2-3", "3-4"), "the host has 0-3"),
        (remove("dev/dax0.0"), "ndctl create-namespace"),
        (remove("sys/bus/dax/devices/dax0.0"), "is not a DAX device"),
        (make_the_dax_device_volatile, "is not persistent memory"),
        (edit("path = /dev/dax0.0", "path = /var/journal\nsize = 4096G"), "lower journal.size"),
    ],
)
def test_setup_refuses_a_problem_and_changes_nothing(host, spoil, finding):
    if "journal.size" in finding and shutil.disk_usage(host.root).free >= 1 << 42:
        pytest.skip("this disk has room for the largest journal")
    spoil(host)
    before = host.snapshot()
    (problem,) = host.findings("problem")
    assert finding in problem
    assert finding in host.weirctl("setup", status=1).stdout
    assert host.snapshot() == before


@pytest.mark.parametrize(
    ("spoil", "finding"),
    [
        (write(f"{CPUS}/isolated", "1,3"), "isolcpus=managed_irq,domain,2,3"),
        (write(f"{CPUS}/cpu2/topology/thread_siblings_list", "2,3"), "threads of one core"),
        (write(f"{PCI}/devices/{SPARE}/numa_node", 0), "choose node.cores among 0-1"),
        (write("sys/bus/dax/devices/dax0.0/numa_node", 0), "the journal is on node 0"),
        (write("sys/kernel/mm/transparent_hugepage/enabled", "always [never]"), "echo madvise"),
    ],
)
def test_advice_has_its_remedy_and_stops_nothing(set_up, spoil, finding):
    set_up.write(f"{pages_of(0)}/free_hugepages", 8)
    spoil(set_up)
    (advice,) = set_up.findings("advice")
    assert finding in advice
    set_up.weirctl("check")


def test_a_nic_far_from_the_workers_gets_pages_too(host):
    host.write(f"{PCI}/devices/{SPARE}/numa_node", 0)
    host.weirctl("setup")
    assert int(host.read(f"{pages_of(0)}/nr_hugepages")) == 6 + 8


def test_a_nic_that_its_driver_shares_is_not_taken(host):
    host.bind(SPARE, "mlx5_core")
    assert "bind" not in host.weirctl("setup").stdout
    assert host.read(f"{PCI}/drivers/mlx5_core/unbind") == ""


def test_a_plain_cache_needs_nothing(host):
    host.config.write_text("")
    before = host.snapshot()
    host.weirctl("check")
    host.weirctl("setup")
    assert host.snapshot() == before
