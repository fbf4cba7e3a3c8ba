"""That the benchmarks run, and report in the promised form. No test judges a speed."""

import json
import os
import sys
from xml.etree import ElementTree

import pytest

from bench.drive import drive, load
from bench.harness import BenchError
from support.network import HOST
from support.node import Node
from support.process import ROOT


def bench(*arguments):
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("a benchmark needs two cores")
    command = [sys.executable, "-m", "bench", "--seconds", 0.3, *arguments]
    return HOST.run(*command, cwd=ROOT / "tests", timeout=170).stdout.splitlines()


@pytest.mark.usefixtures("wire")
def test_without_a_name_every_benchmark_is_asked_for_the_cases():
    lines = bench("--json", "--case=memif", "--case=veth")
    rows = [json.loads(line) for line in lines]
    assert [(row["benchmark"], row["case"], row["peer"]) for row in rows] == [
        ("wire", "memif", "memcached"),
        ("wire", "veth", "memcached"),
    ]
    for row in rows:
        assert row["ratio"] == pytest.approx(
            row["weir_ops_per_s"] / row["peer_ops_per_s"], abs=0.001
        )


@pytest.mark.soak
@pytest.mark.usefixtures("wire")
def test_the_latency_case_compares_percentiles():
    [row] = map(json.loads, bench("wire", "--json", "--case=latency"))
    assert row["p99_ratio"] == pytest.approx(row["weir_p99_us"] / row["peer_p99_us"], abs=0.001)


@pytest.mark.soak
def test_socket_prints_a_table():
    cases = [line.split()[1] for line in bench("socket")[1:5]]
    assert cases == ["single", "pipelined", "single-tls", "pipelined-tls"]


@pytest.mark.soak
@pytest.mark.usefixtures("wire")
@pytest.mark.parametrize(
    "name, case",
    [
        ("wire", "memif-1k"),
        ("wire", "memif-pinned"),
        ("memory", "steady"),
        ("recovery", "large"),
        ("growth", "index"),
        ("scaling", "uniform"),
    ],
)
def test_a_case_of_each_other_kind_measures_both_sides(name, case):
    [row] = map(json.loads, bench(name, "--json", f"--case={case}"))
    assert row["case"] == case and min(row["weir_ops_per_s"], row["peer_ops_per_s"]) > 0


def test_workers_driven_in_process_keep_their_writes_and_a_miss_spoils_a_run(tmp_path):
    node = Node(tmp_path / "node")
    node.configure("[node]\nworkers = 1\n[journal]\nsize = 32M\n[keyspace the:]\nmode = pinned")
    drive(node, load(1000))
    opening, reads = drive(node, {"keys": 1000, "requests": 6400, "times_turns": 1})
    assert (opening["pinned_items"], reads["turns"]) == (1000, 100)
    with pytest.raises(BenchError, match="missed"):
        drive(node, {"keys": 1001, "requests": 1001, "in_order": 1})


def test_the_chart_shows_each_cases_median_advantage():
    wire = {"benchmark": "wire", "peer": "memcached"}
    rows = [wire | {"case": "memif", "ratio": ratio} for ratio in (31, 12, 13)]
    rows.append(wire | {"case": "latency", "ratio": 1, "p99_ratio": 0.25})
    rows.append({"benchmark": "scaling", "case": "uniform", "peer": "1 worker", "ratio": 1.9})
    lines = "\n".join(map(json.dumps, rows))
    command = [sys.executable, "-m", "bench.chart", "-"]
    chart = HOST.run(*command, cwd=ROOT / "tests", input=lines).stdout
    words = [element.text for element in ElementTree.fromstring(chart) if element.text]
    assert words[-4:] == ["wire, memif", "13.0", "wire, latency (p99)", "4.0"]


@pytest.mark.soak
def test_write_back_reports_its_two_main_cases():
    lines = bench("write-back", "--json", "--case=acknowledged", "--case=sustained")
    assert [(row["case"], row["peer"]) for row in map(json.loads, lines)] == [
        ("acknowledged", "redis"),
        ("sustained", "mariadb"),
    ]
