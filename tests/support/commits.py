"""Whole sessions, as the text of their requests."""

import itertools
import json

session_ids = (f"s{number}" for number in itertools.count())


def lwrite(statement, arguments, *keys):
    """A change for commit(). Arguments that are text are sent as they are."""
    block = arguments if isinstance(arguments, str) else json.dumps(arguments)
    return "lwrite", " ".join((statement, str(len(block)), *keys)) + f"\r\n{block}"


def lset(key, value):
    return "lset", f"{key} 0 0 {len(value)}\r\n{value}"


def session(sid, changes):
    body = "".join(f"{verb} {sid} {rest}\r\n" for verb, rest in changes)
    return f"lbegin {sid}\r\n{body}lcommit {sid} {len(changes)}\r\n"


def commit(client, *changes, sid=None):
    """Runs a whole session in one round trip, and returns the reply to lcommit."""
    request = session(sid or next(session_ids), changes)
    client.expect(request, "OK\r\n" + "STORED\r\n" * len(changes))
    return client.read_line()


def commit_all(client, sessions):
    """Each session is a list of changes. All go in one round trip, and must commit."""
    client.expect(
        "".join(session(next(session_ids), changes) for changes in sessions),
        "".join("OK\r\n" + "STORED\r\n" * len(changes) + "COMMITTED\r\n" for changes in sessions),
    )
