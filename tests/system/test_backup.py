"""weirctl journal, backup and restore, with real nodes before and after."""

import itertools
import json
import random
import threading

import pytest

from support.commits import commit, lset
from support.database import locked
from support.network import HOST
from support.node import PINNED, WRITE_BACK, StartError
from support.process import program, wait_until

VALUE = b"v" * 100_000
PATIENT = "[node]\nrequest_timeout = 1m\n"
TWO_DATABASES = """
[database other]
url = sqlite:other.db
[keyspace log:]
mode = write-back
database = other
table = logs
key_column = id
value_column = text
create_table = yes
"""


def tool(node, *arguments, check=True):
    """Runs weirctl in the node's folder, on its configuration. Gives the result, or the error."""
    command = program("weirctl"), "--config", node.config_path, "--json", *arguments
    done = HOST.run(*command, cwd=node.folder, check=check)
    if check:
        return json.loads(done.stdout or "{}")
    assert done.returncode != 0
    return done.stderr


def journal_of(node):
    return node.data_dir / "journal"


def damage(path, marker):
    with path.open("r+b") as file:
        file.seek(file.read().index(marker))
        file.write(b"X")


def append(client, key, text):
    assert client.ask(f"append {key} 0 0 {len(text)}\r\n{text}") == b"STORED"


def churn(client, model, dice, count):
    """It waits only for the last write, so that they share syncs."""
    for _ in range(count):
        key, text = f"pin:{dice.randrange(40)}", b"<%f>" % dice.random()
        if key not in model or dice.random() < 0.4:
            model[key] = text = text + VALUE[: dice.randrange(len(VALUE))]
            client.send(f"set {key} 0 0 {len(text)} noreply\r\n".encode() + text + b"\r\n")
        elif dice.random() < 0.7:
            model[key] += text
            client.send(f"append {key} 0 0 {len(text)} noreply\r\n".encode() + text + b"\r\n")
        else:
            del model[key]
            client.send(f"delete {key} noreply\r\n")
    assert client.ask("mn") == b"MN"


def pinned_items(node):
    with node.client() as client:
        found = {f"pin:{number}": client.get(f"pin:{number}") for number in range(40)}
    return {key: value for key, value in found.items() if value is not None}


def test_inspect_shows_a_running_nodes_journal(start_node):
    node = start_node(PINNED + WRITE_BACK)
    node.weirctl("drain", "pause")
    with node.client() as client:
        for key in "pin:\x1b[2J", "pin:a", "pin:a", "user:1":
            assert client.set(key, "value") == b"STORED"
    seen = tool(node, "journal", "inspect", "--from", "0")
    assert (seen["pinned_items"], seen["pending_commits"], seen["holes"]) == (2, 1, [])
    assert seen["id"] == node.status()["journal"]["id"]
    assert [(c["key"], c["target"], c["pending_for"]) for c in seen["changes"][::3]] == [
        ("pin:\\x1b[2J", None, None),
        ("user:1", "users", "main"),
    ]
    for command in ["resize", "64M"], ["format", "--force"]:
        assert "its node is running" in tool(node, "journal", *command, check=False)
    node.kill_control()
    assert "another node is using it" in tool(node, "journal", "resize", "64M", check=False)


@pytest.mark.parametrize(
    "env", [{}, {"PMEM2_FORCE_GRANULARITY": "CACHE_LINE"}], ids=["file", "pmem"]
)
def test_resizing_keeps_pinned_items_and_pending_appends(start_node, env):
    node, model, dice = start_node(PATIENT + PINNED + WRITE_BACK, env=env), {}, random.Random(1)
    with node.client() as client:
        assert client.set("user:1", "<") == b"STORED"
    for size in 47, 32, 33:
        with node.client() as client:
            churn(client, model, dice, 1800)
            append(client, "user:1", "a")
            node.weirctl("drain", "wait")
            node.weirctl("drain", "pause")
            append(client, "user:1", "b")
            churn(client, model, dice, 30)
        node.kill()
        assert tool(node, "journal", "resize", f"{size}M")["pinned_items"] == len(model)
        assert journal_of(node).stat().st_size == size << 20
        assert pinned_items(node.start()) == model
    node.weirctl("drain", "wait")
    assert node.sql("SELECT profile FROM users") == [(b"<ababab",)]


def test_a_full_journal_can_grow_but_not_shrink(start_node):
    config = "[node]\nmemory = 128M\nrequest_timeout = 200ms\n[journal]\nsize = 40M\n"
    node = start_node(config + WRITE_BACK)
    node.weirctl("drain", "pause")
    with node.client() as client:
        count = next(n for n in itertools.count() if client.set(f"user:{n}", VALUE) != b"STORED")
    node.kill()
    before = journal_of(node).read_bytes()
    assert "holds too much" in tool(node, "journal", "resize", "36M", check=False)
    assert "journal.size" in tool(node, "journal", "resize", "big", check=False)
    assert journal_of(node).read_bytes() == before
    assert tool(node, "journal", "resize", "64M")["pending_commits"] == count
    node.start().weirctl("drain", "wait")
    assert node.sql("SELECT count(*) FROM users") == [(count,)]


def test_a_backup_under_load_is_of_one_moment_and_has_all_that_was_acknowledged(start_node):
    node, acknowledged, is_over = start_node(PATIENT + PINNED), [0], threading.Event()

    def write():
        with node.client() as client:
            while not is_over.is_set():
                number = acknowledged[0] + 1
                assert client.set(f"pin:{number % 40}", b"%d " % number + VALUE) == b"STORED"
                acknowledged[0] = number
                # So that it cannot go round this small journal while a slow backup reads it.
                is_over.wait(0.003)

    writer, least = threading.Thread(target=write), {}
    writer.start()
    try:
        for name in "ab":
            wait_until(lambda: acknowledged[0] > 200 + max(least.values(), default=0))
            least[name] = acknowledged[0]
            tool(node, "backup", name)
    finally:
        is_over.set()
        writer.join()
    for name, count in least.items():
        node.kill()
        assert (node.folder / name).stat().st_size <= 6 << 20
        tool(node, "restore", "--force", name)
        numbers = sorted(int(value.split()[0]) for value in pinned_items(node.start()).values())
        assert numbers == list(range(numbers[0], numbers[0] + 40)) and numbers[-1] >= count


@pytest.mark.parametrize("goes_on", [False, True])
def test_a_restore_applies_each_pending_write_once(start_node, database, goes_on):
    database.create_table("counts", n="integer")
    database.insert("counts", "a", n=0)
    node = start_node(PINNED + database.section() + database.increment("add", "counts", "n"))
    ids = itertools.count()

    def add(client, amount):
        sid, block = f"s{next(ids)}", json.dumps(["a", amount])
        client.expect(
            f"lbegin {sid}\r\nlwrite {sid} add {len(block)} n\r\n{block}\r\nlcommit {sid} 1\r\n",
            "OK\r\nSTORED\r\nCOMMITTED\r\n",
        )

    with node.client() as client:
        assert client.set("pin:1", "old") == b"STORED"
        node.weirctl("drain", "pause")
        add(client, 1)
        assert tool(node, "backup", "saved")["pending_commits"] == 1
        if goes_on:
            assert client.set("pin:1", VALUE) == b"STORED"
            add(client, 10)
            node.weirctl("drain", "resume")
            node.weirctl("drain", "wait")
    node.kill()
    journal_of(node).unlink()
    tool(node, "restore", "saved")
    with node.start().client() as client:
        assert client.get("pin:1") == b"old"
        add(client, 100)
    node.weirctl("drain", "wait")
    assert [row["n"] for row in database.select("counts")] == [111 if goes_on else 101]


def test_writes_that_one_database_lacks_move_past_the_others_progress(start_node):
    statement = "[statement mark]\ndatabase = main\nsql = UPDATE users SET profile = profile || ?\n"
    node = start_node(WRITE_BACK + TWO_DATABASES + statement)
    with node.client() as client:
        assert client.set("user:1", "<") == client.set("log:1", "<") == b"STORED"
        node.weirctl("drain", "wait")
        node.weirctl("drain", "pause")
        for sid in "ab":
            append(client, "log:1", sid)
            client.expect(
                f'lbegin {sid}\r\nlwrite {sid} mark 5 k\r\n["{sid}"]\r\nlcommit {sid} 1\r\n',
                "OK\r\nSTORED\r\nCOMMITTED\r\n",
            )
        tool(node, "backup", "saved")
        with locked(node):
            node.weirctl("drain", "resume")
            append(client, "log:1", "c")
            wait_until(lambda: node.status()["drain"]["databases"][1]["backlog_bytes"] == 0)
            node.kill()
    tool(node, "restore", "--force", "saved")
    with locked(node), node.start().client() as client:
        assert client.get("log:1") == b"<abc"
        client.expect("lbegin t\r\nlpending t S k\r\n", "OK\r\nLEASE k\r\n")
        assert list(iter(client.read_line, b"END"))[2::2] == [b'["a"]', b'["b"]']
    node.weirctl("drain", "wait")
    assert node.sql("SELECT CAST(profile AS TEXT) FROM users") == [("<ab",)]


def back_up_with_main_behind(node, write):
    """The other database goes on past the backup, so a restore has to move what main lacks."""
    with node.client() as client:
        assert client.set("user:1", "<") == client.set("log:1", "<") == b"STORED"
        node.weirctl("drain", "wait")
        with locked(node):
            write(client)
            tool(node, "backup", "saved")
            append(client, "log:1", "a")
            wait_until(lambda: node.status()["drain"]["databases"][1]["backlog_bytes"] == 0)
            node.kill()


def test_a_commit_that_moves_does_not_bring_back_a_deleted_item(start_node):
    def write(client):
        changes = lset("user:1", "new"), lset("pin:1", "deleted"), lset("pin:2", "kept")
        assert commit(client, *changes) == b"COMMITTED"
        assert client.ask("delete pin:1") == b"DELETED"

    node = start_node(PINNED + WRITE_BACK + TWO_DATABASES)
    back_up_with_main_behind(node, write)
    tool(node, "restore", "--force", "saved")
    assert pinned_items(node.start()) == {"pin:2": b"kept"}
    node.weirctl("drain", "wait")
    assert node.sql("SELECT profile FROM users") == [(b"new",)]


def test_writes_do_not_move_unless_their_database_has_answered(start_node):
    node = start_node(WRITE_BACK + TWO_DATABASES)
    back_up_with_main_behind(node, lambda client: append(client, "user:1", "a"))
    before = journal_of(node).read_bytes()
    (node.folder / "weir.db").rename(node.folder / "elsewhere.db")
    assert '"main" must say which' in tool(node, "restore", "--force", "saved", check=False)
    assert journal_of(node).read_bytes() == before


def test_a_restore_drops_the_saved_cache(start_node):
    node = start_node("[node]\nwarm_time = 1h\n" + PINNED)
    with node.client() as client:
        assert client.set("plain", "cached") == b"STORED"
    assert node.stop() == 0
    tool(node, "backup", "saved")
    tool(node, "restore", "--force", "saved")
    with node.start().client() as client:
        assert client.get("plain") is None


def test_salvage_saves_all_around_the_damage_and_changes_nothing(start_node):
    node = start_node(PINNED + WRITE_BACK)
    node.weirctl("drain", "pause")
    with node.client() as client:
        for number in range(20):
            assert client.set(f"pin:{number}", f"pinned {number:02}") == b"STORED"
            assert client.set(f"user:{number}", f"row {number:02}") == b"STORED"
    assert node.stop() == 0
    assert tool(node, "journal", "verify")["lost_bytes"] == 0
    for marker in b"pinned 03", b"row 07", b"row 19":
        damage(journal_of(node), marker)
    before = journal_of(node).read_bytes()
    with pytest.raises(StartError, match="weirctl journal salvage"):
        node.start()
    for command in ["journal", "verify"], ["backup", "saved"], ["journal", "resize", "64M"]:
        assert "is damaged at byte" in tool(node, *command, check=False)
    assert len(tool(node, "journal", "salvage", "saved")["holes"]) == 3
    assert "is not empty" in tool(node, "restore", "saved", check=False)
    assert journal_of(node).read_bytes() == before

    tool(node, "restore", "--force", "saved")
    assert set(pinned_items(node.start())) == {f"pin:{n}" for n in range(20) if n != 3}
    node.weirctl("drain", "wait")
    assert {int(key) for (key,) in node.sql("SELECT id FROM users")} == set(range(20)) - {7, 19}


def test_a_bad_backup_is_refused_and_none_is_overwritten(start_node):
    node = start_node(PINNED)
    with node.client() as client:
        assert client.set("pin:1", "precious") == b"STORED"
    tool(node, "backup", "saved")
    assert "exists" in tool(node, "backup", "saved", check=False)
    assert "already running" in tool(node, "restore", "--force", "saved", check=False)
    node.kill()
    saved = node.folder / "saved"
    assert saved.stat().st_mode & 0o077 == 0
    good = saved.read_bytes()
    for content, complaint in [
        (good.replace(b"precious", b"precioux"), "is damaged at byte"),
        (good[:-4096], "cut short"),
        (good[:8] + b"\x02" + good[9:], "unknown format version 2"),
        (b"hello", "too short"),
    ]:
        saved.write_bytes(content)
        assert complaint in tool(node, "restore", "--force", "saved", check=False)
    assert pinned_items(node.start()) == {"pin:1": b"precious"}


def test_what_is_not_a_journal_is_erased_only_when_that_is_forced(start_node):
    node = start_node(PINNED)
    assert node.stop() == 0
    assert "is in use as one" in tool(node, "journal", "format", check=False)
    foreign = b"a file system".ljust(32 << 20, b"\0")
    journal_of(node).write_bytes(foreign)
    with pytest.raises(StartError, match="not a Weir journal"):
        node.start()
    assert "holds something else" in tool(node, "journal", "format", check=False)
    assert journal_of(node).read_bytes() == foreign
    assert tool(node, "journal", "format", "--force")["erased"]
    assert not tool(node, "journal", "format")["erased"]
    with pytest.raises(StartError, match="it is blank, but this node has served"):
        node.start()
    (node.data_dir / "journal-id").unlink()
    node.start()
