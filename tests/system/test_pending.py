"""Reads that patch their query's result with pending statements, while a real drain runs."""

import contextlib
import itertools
import json
import threading

import pytest

from support.fleet import SQL
from support.libweir import NOT_FOUND, Weir, WeirError
from support.process import wait_until

# A read that waited for a paused drain would outlast its test.
PATIENT = "[node]\nworkers = 2\nrequest_timeout = 1h\n"
# One statement reads one snapshot, in every database.
QUERY = """
SELECT id AS number, NULL AS ahead, 0 AS is_progress FROM posts WHERE topic = ?
UNION ALL
SELECT lsn, ahead, 1 FROM weir_progress WHERE journal = ? AND database_name = ?
"""
TOPIC_SPAN = 1_000_000


class Forum:
    """Posts are numbered, from topic * TOPIC_SPAN on. The key topic:N caches those of one topic."""

    def __init__(self, start_node, database, **options):
        database.create_table("posts", key="integer", topic="integer")
        post = database.insertion("post", "posts", "topic", order="keys")
        self.database = database
        self.node = start_node(PATIENT + database.section(**options) + post)
        self.acknowledged = [0, 0]

    def post(self, weir, topic, *other_keys):
        arguments = [topic * TOPIC_SPAN + self.acknowledged[topic], topic]
        weir.run(lambda session: session.write("post", arguments, [f"topic:{topic}", *other_keys]))
        self.acknowledged[topic] += 1

    def patch(self, pending, checks_progress=True):
        """Topic 0's posts, as those that the database gave and those that were patched in."""
        stored = []
        for row in self.database.sql(QUERY, 0, *(pending.origin or ("", ""))):
            if not row["is_progress"]:
                stored.append(row["number"])
            elif checks_progress:
                pending.skip_applied(row["number"], row["ahead"])
        return sorted(stored), [number for _, (number, _) in pending]

    def await_drain(self):
        count = self.acknowledged[0]
        wait_until(lambda: self.database.sql("SELECT id FROM posts WHERE id = ?", count - 1))

    @contextlib.contextmanager
    def busy(self):
        is_over = threading.Event()

        def write(topic):
            with Weir(self.node) as weir:
                while not is_over.wait(0.002):
                    self.post(weir, topic)

        writers = [threading.Thread(target=write, args=[topic]) for topic in (0, 1)]
        for writer in writers:
            writer.start()
        try:
            wait_until(lambda: all(self.acknowledged))
            yield
        finally:
            is_over.set()
            for writer in writers:
                writer.join()


def read(weir, patcher):
    return json.loads(weir.get_or_patch("topic:0", lambda pending: json.dumps(patcher(pending))))


@pytest.mark.databases(*SQL)
def test_patched_reads_are_exact_while_the_drain_runs(start_node, database):
    forum, turns, seen = Forum(start_node, database), itertools.count(), []

    def patcher(pending, checks_progress=True):
        is_late = next(turns) % 2 and pending.origin
        if is_late:
            forum.await_drain()
        stored, patched = forum.patch(pending, checks_progress)
        seen.append("overtaken" if is_late else "patched" if patched else "neither")
        return stored + patched

    def is_exact(patcher):
        least = forum.acknowledged[0]
        posts = read(weir, patcher)
        assert len(posts) >= least
        return posts == list(range(len(posts)))

    def has_met_both_races():
        assert is_exact(patcher)
        return seen.count("overtaken") >= 10 and seen.count("patched") >= 10

    with forum.busy(), Weir(forum.node) as weir:
        wait_until(has_met_both_races)
        # The planted fault: without the progress, what drains meanwhile is patched in twice.
        wait_until(lambda: not is_exact(lambda pending: patcher(pending, checks_progress=False)))
    assert forum.node.stats()["pending_waits"] == 0


@pytest.mark.databases("sqlite")
def test_a_patched_value_is_cached_and_the_list_outlasts_a_restart(start_node, database):
    forum = Forum(start_node, database)
    with Weir(forum.node) as weir:
        forum.post(weir, 0)
        forum.node.weirctl("drain", "wait")
        forum.node.weirctl("drain", "pause")
        for topic in (0, 1, 0):
            forum.post(weir, topic)
        forum.node.kill_dataplane()
        assert read(weir, forum.patch) == [[0], [1, 2]]
        assert read(weir, lambda _: pytest.fail("it is cached")) == [[0], [1, 2]]


@pytest.mark.databases("sqlite")
@pytest.mark.parametrize("first_answer", [b"overtaken", NOT_FOUND])
def test_an_overtaken_patcher_runs_again_unless_it_read_the_progress(
    start_node, database, first_answer
):
    forum = Forum(start_node, database)
    forum.node.weirctl("drain", "pause")

    def overtaken_once(checks_progress):
        answers = [first_answer, b"again"]

        def patcher(pending):
            if checks_progress:
                pending.skip_applied(0, "")
            if len(answers) == 2:
                forum.post(writer, 0)
            return answers.pop(0)

        forum.post(writer, 0)
        try:
            return reader.get_or_patch("topic:0", patcher)
        except WeirError as error:
            assert str(error).startswith("not found")
            return NOT_FOUND

    with Weir(forum.node) as reader, Weir(forum.node) as writer:
        assert overtaken_once(checks_progress=True) == first_answer
        assert overtaken_once(checks_progress=False) == b"again"
