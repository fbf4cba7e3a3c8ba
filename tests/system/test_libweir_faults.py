"""libweir across cut connections, kills and a node that has stopped."""

import os
import signal

import pytest

from support.libweir import ABORTED, CANCELED, OUTCOME_UNKNOWN, Weir, WeirError
from support.node import PINNED
from support.proxy import Proxy


@pytest.fixture
def node(start_node):
    node = start_node(PINNED + "[session]\nquarantine = 10m\noutcome_time = 10m")
    with node.client() as client:
        client.set("pin:n", 0)
        client.set("row", "old")
    return node


@pytest.fixture
def proxy(node):
    with Proxy(node) as proxy:
        yield proxy


@pytest.fixture
def weir(proxy):
    with Weir(proxy) as weir:
        yield weir


def get(node, key):
    with node.client() as client:
        return client.get(key)


def count(session):
    session.set("pin:n", int(session.get("pin:n", exclusive=True)[0]) + 1)


def change_row(session):
    session.set("row", "new")


def is_quarantined(node, weir):
    return weir.get_or_load("row", lambda: b"loaded") == b"loaded" and get(node, "row") is None


def test_work_is_done_once_wherever_the_connection_is_cut(node, proxy, weir):
    cuts = [
        (1, lambda: proxy.lose_reply(b"lcommit", b"COMMITTED")),
        (1, lambda: proxy.lose_reply(b"lcommit", b"COMMITTED", then=node.restart)),
        (2, lambda: proxy.lose_request(b"lcommit")),
        (2, lambda: proxy.lose_request(b"lcommit", then=node.kill_dataplane)),
        (2, lambda: proxy.lose_request(b"lget")),
        (2, lambda: proxy.lose_reply(b"lget", b"END")),
    ]
    attempts = []
    for done, (attempt_count, arm) in enumerate(cuts, 1):
        attempts.clear()
        arm()
        weir.run(lambda session: attempts.append(1) or count(session))
        assert (proxy.cut, len(attempts), int(get(node, "pin:n"))) == (None, attempt_count, done)


def test_a_commit_that_is_delayed_past_its_resolution_does_nothing(node, proxy, weir):
    proxy.lose_request(b"lcommit")
    weir.run(lambda session: session.add("pin:n", 1))
    with node.client() as client:
        client.send(next(flight for flight in proxy.flights if b"lcommit" in flight))
        assert [client.read_line() for _ in range(3)][1:] == [b"ABORT", b"ABORT"]
        assert client.get("pin:n") == b"1"


def test_the_outcome_is_unknown_while_the_node_stays_down(node, proxy):
    proxy.lose_reply(b"lcommit", b"COMMITTED", then=node.kill)
    with Weir(proxy, resolve_ms=200) as weir, pytest.raises(WeirError, match="^outcome unknown"):
        weir.run(count)
    assert get(node.start(), "pin:n") == b"1"


def test_a_multiappend_is_not_repeated(node, proxy, weir):
    proxy.lose_reply(b"multiappend", b"STORED")
    with pytest.raises(WeirError, match="^outcome unknown"):
        weir.multiappend(("pin:n", "x"))
    assert get(node, "pin:n") == b"0x"


def test_a_client_reconnects(node):
    with Weir(node) as weir:
        assert weir.get_or_load("k", lambda: b"first") == b"first"
        node.restart()
        weir.multiappend(("pin:n", "1"))
        node.kill()
        with pytest.raises(WeirError, match=f"^unreachable: {node.endpoint}: .*refused"):
            weir.get_or_load("k", pytest.fail)
        node.start()
        assert weir.get_or_load("pin:n", pytest.fail) == b"01"


def test_a_silent_node_times_out(node):
    with Weir(node, "--POLL-TIMEOUT=100") as weir:
        os.kill(node.dataplane_pid, signal.SIGSTOP)
        with pytest.raises(WeirError, match="^timeout"):
            weir.run(count)
        with pytest.raises(WeirError, match="^timeout"):
            weir.get_or_load("row", pytest.fail)


def test_a_validated_session_commits_although_its_request_is_lost(node, proxy, weir):
    calls = []
    proxy.lose_request(b"lcommit")
    weir.run(change_row, lambda: calls.append("commit"), lambda: calls.append("rollback"))
    assert (calls, get(node, "row")) == (["commit"], b"new")


def test_a_validated_session_learns_that_it_has_committed(node, proxy, weir):
    proxy.lose_reply(b"lcommit", b"COMMITTED", then=node.restart)
    weir.run(count, commit=lambda: None)
    assert (proxy.cut, get(node, "pin:n")) == (None, b"1")


def test_a_transaction_is_rolled_back_before_each_retry(node, proxy, weir):
    calls, statuses = [], [ABORTED, CANCELED]
    proxy.lose_reply(b"lvalidate", b"STORED\r\nOK")
    with pytest.raises(WeirError, match="^canceled"):
        weir.run(
            change_row,
            lambda: calls.append("commit") or statuses.pop(0),
            lambda: calls.append("rollback"),
        )
    assert calls == ["rollback", "commit", "rollback", "commit", "rollback"]
    assert get(node, "row") == b"old"


def test_a_transaction_with_an_unknown_outcome_quarantines_its_keys(node, weir):
    with pytest.raises(WeirError, match="^outcome unknown"):
        weir.run(change_row, lambda: OUTCOME_UNKNOWN)
    assert is_quarantined(node, weir)


def test_a_committed_transaction_is_not_repeated_after_a_restart(node, weir):
    commits = []
    with pytest.raises(WeirError, match="^database only"):
        weir.run(change_row, lambda: commits.append(node.restart()))
    assert len(commits) == 1
    assert is_quarantined(node, weir)
