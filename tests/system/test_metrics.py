"""/metrics and /health, the example alerts, and what the log says about limits."""

import contextlib
import http.client
import json
import os
import re
import shutil
import signal
import socket

import pytest

from support.network import HOST, free_port
from support.node import WRITE_BACK, StartError
from support.process import DEADLINE_S, ROOT, wait_until

ALERTS = ROOT / "deploy/alerts.yml"
MAIN = '{database="main"}'


def promtool(*arguments, **options):
    """./run unpacks it."""
    path = shutil.which("promtool") or ROOT / "build/prometheus/promtool"
    return HOST.run(path, *arguments, check=False, **options)


@pytest.fixture
def start(start_node):
    def start(config="", **options):
        port = free_port()
        node = start_node(f"{config}\n[metrics]\nlisten = 127.0.0.1:{port}", **options)
        node.http_address = ("127.0.0.1", port)
        return node

    return start


def fetch(node, path, method="GET"):
    connection = http.client.HTTPConnection(*node.http_address, timeout=DEADLINE_S)
    with contextlib.closing(connection):
        connection.request(method, path)
        response = connection.getresponse()
        return response.status, response.read().decode()


def scrape(node):
    lines = [line for line in fetch(node, "/metrics")[1].splitlines() if line[0] != "#"]
    return {name: float(value) for name, value in (line.rsplit(" ", 1) for line in lines)}


def health(node):
    status, body = fetch(node, "/health")
    return status, json.loads(body)["health"], *json.loads(body)["causes"]


def test_metrics_are_well_formed_and_true(start):
    node = start(WRITE_BACK + "[node]\nworkers = 2", flags=["--set", 'node.name=a"b\\c\u009b'])
    node.weirctl("drain", "pause")
    with node.client() as client:
        for number in range(5):
            assert client.set(f"user:{number}", "v") == b"STORED"
        assert (client.get("user:1"), client.get("none")) == (b"v", None)
        wait_until(lambda: scrape(node)["weir_request_turn_seconds_count"] == 7, "the last turn")
        metrics = scrape(node)
    assert sum(metrics[f'weir_worker_requests_total{{worker="{i}"}}'] for i in "01") == 7
    assert sum(metrics[f'weir_worker_busy_seconds_total{{worker="{i}"}}'] for i in "01") > 0
    assert metrics['weir_request_turn_seconds_bucket{le="+Inf"}'] == 7
    assert metrics["weir_journal_sync_seconds_count"] > 0
    counted = ("cmd_set_total", "get_hits_total", "curr_items", "drain_paused", "up")
    assert [metrics[f"weir_{name}"] for name in counted] == [5, 1, 5, 1, 1]
    assert metrics["weir_drain_backlog_bytes" + MAIN] > 0
    for name in node.status()["counters"]:
        assert f"weir_{name}" in metrics or f"weir_{name}_total" in metrics

    node.weirctl("drain", "resume")
    node.weirctl("drain", "wait")
    assert scrape(node)["weir_drain_rows_total" + MAIN] == 5
    text = fetch(node, "/metrics")[1]
    assert r'weir_info{name="a\"b\\c\\xc2\\x9b",' in text
    checked = promtool("check", "metrics", input=text)
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")
    assert promtool("check", "metrics", input=text.replace("hits_total", "hits")).returncode != 0


def test_the_manual_names_every_metric_that_is_not_a_counter_of_stats(start):
    node = start(WRITE_BACK)
    names = set(re.findall(r"# TYPE weir_(\w+)", fetch(node, "/metrics")[1]))
    names -= {name + ending for name in node.status()["counters"] for ending in ("", "_total")}
    manual = (ROOT / "docs/monitoring.md").read_text()
    assert names and {name for name in names if not re.search(f"`{name}[`{{]", manual)} == set()


# For each alert, what has to differ from a node that is well.
TROUBLES = {
    "WeirUnreachable": {'up{job="weir"}': "0x30"},
    "WeirDown": {"weir_up": "0x30"},
    "WeirDataplaneRestarted": {"weir_dataplane_restarts_total": "0x25 1x5"},
    "WeirRefusingWrites": {"weir_held_full_errors_total": "0+1x30"},
    "WeirJournalFilling": {"weir_journal_used_bytes": "32000000x30"},
    "WeirHeldMemoryFilling": {"weir_pending_memory_bytes": "64000000x30"},
    "WeirJournalSlow": {'weir_journal_sync_seconds_bucket{le="+Inf"}': "1000+9x30"},
    "WeirDatabaseFailing": {"weir_drain_failing" + MAIN: "1x30"},
    "WeirDrainLagging": {"weir_drain_backlog_age_seconds" + MAIN: "0+60x30"},
    "WeirWritesSetAside": {"weir_drain_set_aside" + MAIN: "1x30"},
    "WeirWorkerSaturated": {'weir_worker_busy_seconds_total{worker="0"}': "0+59x30"},
    "WeirNearConnectionLimit": {"weir_curr_connections": "65000x30"},
    "WeirDroppingFrames": {"weir_nic_missed_total": "0+6000x30"},
}


def alert_case(series, alerts):
    firing = [{"labels": f'{{alertname="{alert}"}}', "value": 1} for alert in alerts]
    expression = 'count by (alertname) (ALERTS{alertstate="firing"})'
    return {
        "interval": "1m",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [{"expr": expression, "eval_time": "30m", "exp_samples": firing}],
    }


def test_each_alert_fires_for_its_trouble_alone(start, tmp_path):
    rules = ALERTS.read_text()
    named = set(re.findall(r"weir_\w+", rules))
    scraped = scrape(start(WRITE_BACK)).items()
    well = {name: f"{value:f}x30" for name, value in scraped if name.split("{")[0] in named}
    assert {name.split("{")[0] for name in well} == named
    assert set(TROUBLES) == set(re.findall(r"alert: (\w+)", rules))

    cases = [alert_case(well | trouble, [alert]) for alert, trouble in TROUBLES.items()]
    tests = {"rule_files": [str(ALERTS)], "tests": [alert_case(well, []), *cases]}
    (tmp_path / "tests.yml").write_text(json.dumps(tests))
    tested = promtool("test", "rules", tmp_path / "tests.yml")
    assert tested.returncode == 0, tested.stdout + tested.stderr
    assert promtool("check", "rules", "--lint-fatal", ALERTS).returncode == 0


def test_health_tells_trouble_from_an_outage(start):
    node = start(WRITE_BACK)
    wait_until(lambda: health(node) == (200, "ok"), "health")
    node.weirctl("drain", "pause")
    wait_until(lambda: health(node) == (200, "degraded", "the drain is paused"), "the pause")
    node.weirctl("drain", "resume")

    os.kill(node.dataplane_pid, signal.SIGSTOP)
    wait_until(lambda: health(node) == (503, "down", "worker 0 is stuck"), "the stuck worker")
    assert scrape(node)["weir_up"] == 0
    assert json.loads(node.weirctl("--json", "top", "--interval=0.01").stdout)["hot_keys"] is None
    node.kill_dataplane()
    wait_until(lambda: health(node) == (200, "ok"), "health")
    assert scrape(node)["weir_dataplane_restarts_total"] == 1

    # The dataplane must not have inherited the listening socket.
    node.kill_control()
    node.start()
    node.sql("CREATE TRIGGER no BEFORE INSERT ON users BEGIN SELECT RAISE(FAIL, 'no'); END")
    with node.client() as client:
        assert client.set("user:1", "v") == b"STORED"
    wait_until(lambda: health(node) == (200, "degraded", "writes are set aside"), "the refusal")
    assert node.stop() == 0


def test_other_requests_are_refused_and_a_crowd_does_no_lasting_harm(start):
    node = start()
    assert fetch(node, "/")[0] == 404
    assert fetch(node, "/metrics", "POST")[0] == 405
    assert fetch(node, "/metrics", "HEAD") == (200, "")
    with contextlib.ExitStack() as stack:
        for _ in range(80):
            last = stack.enter_context(socket.create_connection(node.http_address))
            last.sendall(b"GET /metr")
        node.weirctl("ping")
    metrics = scrape(node)
    assert "weir_cmd_get_total" in metrics and "weir_journal_used_bytes" not in metrics


@pytest.mark.parametrize("address", ["9150", "127.0.0.1:1,127.0.0.1:2"])
def test_a_wrong_address_is_refused(start_node, address):
    with pytest.raises(StartError, match=r"weir.ini:\d+: .* is not one address"):
        start_node(f"[metrics]\nlisten = {address}")


def test_a_port_in_use_is_named(start_node):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(StartError, match=f"metrics.listen: cannot listen on {address}: .*use"):
            start_node(f"[metrics]\nlisten = {address}")


def test_the_log_names_a_limit_that_clients_meet(start_node):
    node = start_node("[node]\nconnections_max = 1")
    with node.client() as first:
        assert first.ask("mn") == b"MN"
        with node.client() as second:
            assert second.read_line() == b"ERROR Too many open connections"
    wait_until(lambda: "too many: 1; raise node.connections_max" in node.log(), "the remedy")
