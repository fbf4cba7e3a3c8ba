"""Writes that were acknowledged, and that the database will not take."""

from support.commits import commit, commit_all, lset, lwrite


def listed(site, part, *fields):
    return [tuple(entry[field] for field in fields) for entry in site.drain("failed")[part]]


def test_a_refused_write_is_kept_and_shown_while_other_rows_drain(site, database):
    keyspace = site.users()
    database.forbid("users", "value", "bad")
    client = site.start(keyspace)
    good = {str(number): b"good" for number in range(40)}
    sessions = [[lset(f"user:{key}", "good")] for key in good]
    site.node.weirctl("drain", "pause")
    commit_all(client, [*sessions[:25], [lset("user:x", "bad")], *sessions[25:]])
    site.node.weirctl("drain", "resume")
    assert "1 write is set aside" in site.node.weirctl("drain", "wait", check=False).stderr
    assert (site.values(), site.status()["set_aside"]) == (good, 1)

    client = site.restart()
    client.ask("flush_all")
    assert client.store("append", "user:x", "ge") == b"STORED"
    assert client.get("user:x") == b"badge"
    assert site.drain("wait") is None
    assert listed(site, "writes", "key", "write", "state") == [
        ("user:x", "set", "refused"),
        ("user:x", "append", "waiting"),
    ]
    assert database.FORBIDDEN in site.drain("failed")["writes"][0]["message"]
    assert site.drain("retry") is None
    assert site.values() == good

    database.allow("users")
    assert site.drain("retry") == {"set_aside": 0}
    assert site.drained() == good | {"x": b"badge"}


def test_a_refused_commit_holds_up_only_those_that_share_a_key_with_it(site, database):
    config = site.users(), site.counters("a", "b")
    database.forbid("counters", "n", 13)
    client = site.start(*config)
    for changes in [
        (lset("user:x", "paid"), lwrite("add", ["a", 13], "count:a")),
        (lwrite("add", ["a", 1], "count:a"), lset("user:y", "behind")),
        (lwrite("add", ["b", 1], "count:b"), lset("user:z", "free")),
    ]:
        assert commit(client, *changes) == b"COMMITTED"
    assert site.drain("wait") is None
    assert (site.values(), site.values("counters", "n")) == ({"z": b"free"}, {"a": 0, "b": 1})

    client = site.restart()
    assert (client.get("user:x"), client.get("user:y")) == (b"paid", b"behind")
    assert listed(site, "statements", "arguments", "state") == [
        ('["a", 13]', "refused"),
        ('["a", 1]', "waiting"),
    ]
    assert site.drain("discard", "main", listed(site, "statements", "commit")[0][0])
    assert site.drain("retry") == {"set_aside": 0}
    assert site.drained() == {"y": b"behind", "z": b"free"}
    assert site.values("counters", "n") == {"a": 1, "b": 1}
    assert client.get("user:x") is None
