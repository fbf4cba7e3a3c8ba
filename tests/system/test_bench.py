"""That the benchmarks run, and report in the promised form. No test judges a speed."""

import json
import os
import sys

import pytest

from support.network import HOST
from support.process import ROOT


def bench(name, *flags):
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("a benchmark needs two cores")
    command = [sys.executable, "-m", "bench", name, "--seconds", 0.3, *flags]
    return HOST.run(*command, cwd=ROOT / "tests", timeout=170).stdout.splitlines()


@pytest.mark.usefixtures("wire")
def test_wire_reports_both_cases():
    lines = bench("wire", "--json", "--case=memif", "--case=veth")
    rows = [json.loads(line) for line in lines]
    assert [(row["case"], row["peer"]) for row in rows] == [
        ("memif", "memcached"),
        ("veth", "memcached"),
    ]
    for row in rows:
        assert row["ratio"] == pytest.approx(
            row["weir_ops_per_s"] / row["peer_ops_per_s"], abs=0.001
        )


@pytest.mark.soak
def test_socket_prints_a_table():
    assert [line.split()[0] for line in bench("socket")[:3]] == ["case", "single", "pipelined"]
