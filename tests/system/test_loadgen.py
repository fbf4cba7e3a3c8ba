"""weir-loadgen against real memcached, against Weir, and against servers with planted faults."""

import pytest

from support import faulty
from support.loadgen import Loadgen, run_loadgen
from support.network import HOST, free_port
from support.node import PINNED
from support.process import program, wait_until

SHORT = {"seconds": 0.3, "keys": 500, "connections": 4}
KERNEL_DRIVERS = ["sockets", "libmemcached"]


def assert_clean(result):
    assert (result["status"], result["errors"], result["anomalies"]) == (0, 0, 0), result["log"]
    assert result["completed"] and result["checked"] >= result["reads"]


def run_for(operations, server, commands_so_far, **flags):
    """Runs until the server has seen enough, so that a slow machine does not thin a test out."""
    flags = SHORT | {"seconds": 100} | flags
    with Loadgen(server.endpoint, network=server.network, **flags) as loadgen:
        wait_until(
            lambda: commands_so_far() >= operations or loadgen.process.poll() is not None,
            "the load",
        )
        return loadgen.finish()


def commands(server):
    stats = server.stats()
    return stats["cmd_get"] + stats["cmd_set"]


@pytest.mark.parametrize(
    "workload, read_share",
    [("ycsb-a", 0.5), ("B", 0.95), ("ycsb-c", 1), ("append", 0.5), ("update", 0)],
)
def test_a_workload_has_its_mix_and_agrees_with_the_servers_counts(memcached, workload, read_share):
    result = run_for(8000, memcached, lambda: commands(memcached), workload=workload)
    stats = memcached.stats()
    assert (result["status"], result["errors"], result["misses"]) == (0, 0, 0)
    assert result["reads"] / result["ops"] == pytest.approx(read_share, abs=0.03)
    assert 0 <= stats["cmd_get"] - result["reads"] <= 2 * SHORT["connections"]
    assert 0 <= stats["cmd_set"] - SHORT["keys"] - result["writes"] <= 2 * SHORT["connections"]
    assert stats["curr_items"] == SHORT["keys"]
    assert result["ops_per_s"] == pytest.approx(result["ops"] / result["seconds"], abs=1)
    assert 0 < result["p50_us"] <= result["p99_us"] <= result["p999_us"] <= result["max_us"]


@pytest.mark.parametrize(
    "flags",
    [
        {"pipeline": 32, "threads": 2},
        {"protocol": "meta", "pipeline": 5, "distribution": "uniform"},
        {"workload": "append", "keys": 3},
        {"value_bytes": 1000000, "keys": 8, "pipeline": 4},
        {"driver": "libmemcached", "workload": "append"},
        {"driver": "libmemcached", "protocol": "binary"},
    ],
    ids=str,
)
def test_honest_servers_pass_the_check(memcached, node, flags):
    for server in memcached, node:
        assert_clean(run_loadgen(server, check=True, **SHORT | {"workload": "a"} | flags))


@pytest.mark.parametrize(
    "flags",
    [{"pipeline": 8}, {"value_bytes": 200000, "keys": 8}, {"threads": 2, "rate": 2000}],
    ids=str,
)
def test_the_dpdk_driver_speaks_to_the_kernels_tcp(wire, start_memcached, flags):
    server = start_memcached(network=wire, host=wire.KERNEL_IP)
    own = {"device": wire.device(), "address": f"{wire.DPDK_IP}/24"}
    result = run_loadgen(server, check=True, workload="a", **SHORT | own | flags)
    assert_clean(result)
    assert result["driver"] == "dpdk"
    wait_until(lambda: server.stats()["curr_connections"] == 1, "its connections to close")


def test_keys_and_values_have_the_shape_asked_for(memcached):
    run_loadgen(memcached, **SHORT)
    run_loadgen(memcached, prefix="user:", key_bytes=0, value_bytes=21, **SHORT)
    with memcached.client() as client:
        assert len(client.get("key:000000000499")) == 32
        assert len(client.get("user:0")) == len(client.get("user:499")) == 21
        assert client.get("user:500") is None


def check_against(fault, **flags):
    with faulty.FaultyServer(fault()) as server:
        flags = {"keys": 20, "workload": "a", "check": True} | flags
        return run_for(600, server, lambda: server.request_count, **flags)


@pytest.mark.parametrize("driver", KERNEL_DRIVERS)
@pytest.mark.parametrize(
    "fault, workload, finding",
    [
        (faulty.FlipsABit, "a", "wrong"),
        (faulty.MixesUpKeys, "a", "wrong"),
        (faulty.KeepsWhatItRefuses, "a", "wrong"),
        (faulty.RepeatsAppends, "append", "wrong"),
        (faulty.ServesOldValues, "a", "stale"),
        (faulty.ForgetsOverwrites, "a", "lost"),
        (faulty.ForgetsOverwrites, "update", "lost"),
        (faulty.Evicts, "a", "lost"),
        (faulty.DropsAppends, "append", "lost"),
    ],
)
def test_the_check_finds_a_planted_fault(fault, workload, finding, driver):
    result = check_against(fault, workload=workload, driver=driver)
    assert result["status"] == 3
    assert 0 < result[finding] <= result["anomalies"]
    assert (result["wrong"] > 0) == (finding == "wrong")


@pytest.mark.parametrize("driver", KERNEL_DRIVERS)
@pytest.mark.parametrize("fault, workload", [(faulty.Refuses, "a"), (faulty.HangsUp, "append")])
def test_failed_writes_are_errors_but_no_anomalies(fault, workload, driver):
    result = check_against(fault, workload=workload, driver=driver)
    assert (result["status"], result["anomalies"]) == (1, 0), result["log"]
    assert result["errors"] > 0


def test_evictions_can_be_allowed():
    result = check_against(faulty.Evicts, workload="append", allow_misses=True)
    assert_clean(result)
    assert result["misses"] > 0


@pytest.mark.parametrize(
    "fault, complaint",
    [(faulty.FlipsABit, "not a value of this key"), (faulty.GarblesReplies, "malformed reply")],
)
def test_replies_are_checked_without_the_flag_too(fault, complaint):
    result = check_against(fault, check=False)
    assert result["status"] == 1 and result["errors"] > 0
    assert complaint in result["log"]
    assert "anomalies" not in result


@pytest.mark.parametrize("driver", KERNEL_DRIVERS)
@pytest.mark.parametrize("prefix, status", [("pin:", 1), ("cached:", 3)])
def test_the_check_carries_on_through_a_crash(start_node, driver, prefix, status):
    """Pinned items survive it, with only errors. Cached ones are lost, and that is noticed."""
    node = start_node(PINNED)
    flags = SHORT | {"seconds": 100, "timeout": 60, "workload": "append", "check": True}
    with Loadgen(node.endpoint, driver=driver, prefix=prefix, **flags) as loadgen:
        wait_until(lambda: commands(node) > 1500, "load before the crash")
        node.restart()
        wait_until(lambda: commands(node) > 500, "load after the crash")
        result = loadgen.finish()
    assert result["status"] == status, result["log"]


@pytest.mark.soak
@pytest.mark.parametrize("flags", [{"pipeline": 8}, {"driver": "libmemcached"}], ids=str)
def test_a_hundred_crashes_raise_no_false_alarm(start_node, flags):
    """A connection that dies in the middle of a call must not pass for a miss or a refusal."""
    node = start_node(PINNED)
    flags = flags | {"seconds": 3000, "timeout": 60, "workload": "append", "keys": 200}
    with Loadgen(node.endpoint, prefix="pin:", check=True, **flags) as loadgen:
        for _ in range(100):
            wait_until(lambda: commands(node) > 500, "load")
            node.restart()
        result = loadgen.finish()
    assert result["completed"] and result["anomalies"] == 0, result["log"]


def test_a_server_that_stays_away_leaves_the_run_incomplete(node):
    with Loadgen(node.endpoint, check=True, **SHORT | {"seconds": 100, "timeout": 2}) as loadgen:
        wait_until(lambda: commands(node) > 1000, "load")
        node.kill()
        result = loadgen.finish()
    assert (result["status"], result["completed"]) == (1, False)
    assert "has not answered for 2 s" in result["log"]


@pytest.mark.parametrize("driver", KERNEL_DRIVERS)
def test_an_absent_or_silent_server_ends_the_run(driver):
    with Loadgen(f"127.0.0.1:{free_port()}", driver=driver) as loadgen:
        result = loadgen.wait()
    assert result["status"] == 1 and "cannot connect to 127.0.0.1:" in result["log"]
    with faulty.FaultyServer(faulty.NeverAnswers()) as server:
        result = run_loadgen(server, driver=driver, timeout=0.3, **SHORT)
    assert result["status"] == 1 and "ops_per_s" not in result


def test_people_get_progress_and_a_summary(memcached):
    command = [program("weir-loadgen"), "--server", memcached.endpoint, "--keys", 10]
    printed = HOST.run(*command, "--seconds", 2, "--connections", 1, "--check")
    assert "measuring 1 s: " in printed.stderr
    for part in "ops/s", "p99.9", "0 wrong, 0 stale, 0 lost":
        assert part in printed.stdout


@pytest.mark.parametrize(
    "flags, complaint",
    [
        ("--workload ycsb-z", "not one of ycsb-a|ycsb-b|ycsb-c|append"),
        ("--connections 0", "not a whole number from 1 to 60000"),
        ("--connections 1.5", "not a whole number"),
        ("--seconds nan", "not a number"),
        ("--seconds", "--seconds needs a value"),
        ("--server 11211", "not an address such as"),
        ("--frob", "there is no flag --frob"),
        ("-xy", "there is no flag -x"),
        ("--driver dpdk", "needs --device and --address"),
        ("--check --no-load", "drop --no-load"),
        ("--rate 5k,0", '--rate: "5k,0" is not a whole number from 1'),
        ("--rate 5k --sweep 3", "drop --rate"),
        ("--rate 5k --driver libmemcached", "for the sockets and dpdk drivers"),
        ("--rate 5k,6k --ops 10", "take one --rate"),
        ("--arrivals even", "needs --rate or --sweep"),
        ("--value-bytes 100-50", '--value-bytes: "100-50" is not a size from 16'),
        ("--value-bytes 50-100 --workload transfer", "one size"),
        ("--workload trace", "needs a file"),
        ("--trace t --keys 5", "drop --keys"),
    ],
)
def test_wrong_usage_is_explained(memcached, flags, complaint):
    command = [program("weir-loadgen"), "--server", memcached.endpoint, *flags.split()]
    printed = HOST.run(*command, check=False)
    assert printed.returncode == 2
    assert complaint in printed.stderr
