"""weir-loadgen's open loop, its busy share, and the page that it writes."""

import os
import re
import signal
import time
from xml.etree import ElementTree

import pytest

from support import faulty
from support.loadgen import Loadgen, run_loadgen
from support.network import HOST
from support.process import program, wait_until

SMALL = {"keys": 100, "connections": 2}
FREEZE_S = 1


def await_reads(server, count):
    wanted = server.stats()["cmd_get"] + count
    wait_until(lambda: server.stats()["cmd_get"] >= wanted, "reads")


def through_a_freeze(server, **flags):
    with Loadgen(server.endpoint, seconds=600, timeout=600, **SMALL | flags) as loadgen:
        await_reads(server, 1000)
        server.process.send_signal(signal.SIGSTOP)
        time.sleep(FREEZE_S)
        server.process.send_signal(signal.SIGCONT)
        await_reads(server, 1000)
        result = loadgen.finish()
    assert result["status"] == 0, result["log"]
    assert result["max_us"] > 0.5e6 * FREEZE_S
    return result


@pytest.mark.parametrize("flags", [{"threads": 2}, {"workload": "f", "no_leases": True}], ids=str)
def test_a_frozen_server_weighs_on_every_request_that_was_due(memcached, flags):
    """Half a second's requests wait for half a second or more: over 1% of any run under 50 s."""
    assert through_a_freeze(memcached, rate=5000, **flags)["p99_us"] > 0.5e6 * FREEZE_S


def test_a_closed_loop_omits_that_freeze(memcached):
    assert through_a_freeze(memcached)["p99_us"] < 0.5e6 * FREEZE_S


def test_every_request_that_was_due_is_served_or_counted_as_unsent(memcached):
    flags = {"rate": "1k,100M", "arrivals": "even", "seconds": 0.3, "warmup": 0.1, "threads": 2}
    result = run_loadgen(memcached, check=True, **SMALL | flags)
    assert result["status"] == 0, result["log"]
    light, overload = result["steps"]
    assert (light["rate"], overload["rate"]) == (1000, 100_000_000)
    for step in light, overload:
        due = step["rate"] * step["seconds"]
        assert step["ops"] + step["unsent"] == pytest.approx(due, rel=1e-5, abs=10)
    assert overload["p50_us"] == pytest.approx(0.5e6 * overload["seconds"], rel=0.05)
    assert result["ops"] == light["ops"] + overload["ops"]
    assert result["unsent"] == light["unsent"] + overload["unsent"]


def test_a_request_that_times_out_still_has_a_latency():
    flags = {"workload": "update", "no_load": True, "rate": 20, "seconds": 600, "timeout": 1}
    with (
        faulty.FaultyServer(faulty.NeverAnswers()) as server,
        Loadgen(server.endpoint, pipeline=4096, **SMALL | flags) as loadgen,
    ):
        wait_until(lambda: server.request_count >= 4, "requests")
        result = loadgen.finish()
    assert result["ops"] == 0 and result["errors"] >= 4
    assert result["max_us"] >= 1e6


def charts_of(page):
    """For each chart, each line's points by its name."""
    return [
        {
            line.findtext("text"): line.find("polyline").get("points").split()
            for line in ElementTree.fromstring(svg).iter("g")
        }
        for svg in re.findall("<svg.*?</svg>", page, re.DOTALL)
    ]


def test_a_sweep_passes_the_top_rate_and_is_drawn(memcached, tmp_path):
    path = tmp_path / "report.html"
    result = run_loadgen(memcached, sweep=3, seconds=0.2, report=path, **SMALL)
    assert result["status"] == 0, result["log"]
    expected = [result["top_ops_per_s"] * 1.1 * step / 3 for step in (1, 2, 3)]
    assert [step["rate"] for step in result["steps"]] == pytest.approx(expected, abs=3)
    assert 0 < result["busy"] <= 1

    page = path.read_text()
    throughput, latency = charts_of(page)
    assert len(throughput["answered"]) == len(throughput["offered"]) >= 4
    assert [len(latency[line]) for line in ("p50", "p99", "p99.9")] == [3, 3, 3]
    assert page.count("<tr>") == 1 + 3
    assert not re.search(r"src=|href=|url\(|<script|\bnan\b|\binf\b", page)


def test_a_run_that_measured_nothing_still_has_a_page(memcached, tmp_path):
    path = tmp_path / "report.html"
    assert run_loadgen(memcached, seconds=0, report=path, **SMALL)["status"] == 0
    assert len(charts_of(path.read_text())) == 3
    assert not re.search(r"\bnan\b|\binf\b", path.read_text())


def test_a_page_that_cannot_be_made_is_noticed_before_the_run(memcached, tmp_path):
    result = run_loadgen(memcached, report=tmp_path / "absent" / "report.html", **SMALL)
    assert result["status"] == 1 and "cannot create" in result["log"]
    assert memcached.stats()["cmd_set"] == 0


def test_people_get_a_table_of_rates(memcached):
    command = [program("weir-loadgen"), "--server", memcached.endpoint, "--keys", 10]
    printed = HOST.run(*command, "--seconds", 0.1, "--rate", "100,2k").stdout
    assert re.search(r"offered/s .* unsent +busy\n +100 .*%\n +2000 .*%\n", printed)


@pytest.mark.soak
def test_the_busy_share_tells_a_starved_generator_from_an_idle_one(wire, start_memcached):
    """It takes a quiet machine. Two spinning threads on one core each wait half the time."""
    server = start_memcached(network=wire, host=wire.KERNEL_IP)
    one_core = ["taskset", "--cpu-list", min(os.sched_getaffinity(0))]
    flags = {"device": wire.device(), "address": f"{wire.DPDK_IP}/24", "seconds": 2} | SMALL
    idle = run_loadgen(server, rate=100, **flags)
    starved = run_loadgen(server, rate=100, threads=2, under=one_core, **flags)
    assert idle["busy"] < 0.2 and starved["busy"] > 0.4
