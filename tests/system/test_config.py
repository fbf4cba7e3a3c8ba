"""weirctl config: what each command does to a running node, and to its file."""

import contextlib
import json
import signal
import sqlite3
import stat
from pathlib import Path

import pytest

from support.daemon import PASSWORD
from support.network import HOST
from support.node import PINNED, WRITE_BACK
from support.process import DEADLINE_S, program, wait_until
from support.proxy import Proxy

OTHER_DATABASE = [
    "database other.url=sqlite:other.db",
    "keyspace item:.mode=write-back",
    "keyspace item:.database=other",
    "keyspace item:.table=items",
    "keyspace item:.key_column=id",
    "keyspace item:.value_column=v",
    "keyspace item:.create_table=yes",
]


def config(node, *arguments):
    return json.loads(node.weirctl("--json", "config", *arguments).stdout)


def refusal(node, *arguments):
    before = config(node, "show")
    done = node.weirctl("config", *arguments, check=False)
    assert (done.returncode, config(node, "show")) == (1, before)
    return done.stderr


def running(node, section, key):
    return config(node, "show", f"{section}.{key}")["sections"][section][key]


def count_sockets(pid):
    return sum(fd.is_socket() for fd in Path(f"/proc/{pid}/fd").iterdir())


def test_a_plain_cache_becomes_durable_without_a_restart(start_node, either_port):
    node = start_node("[node]\nworkers = 2", wire=either_port)
    with node.client() as client:
        for key in "kept", "pin:old", "item:old":
            client.set(key, "v")
        config(node, "set", "keyspace pin:.mode=pinned", *OTHER_DATABASE)
        assert [client.get(key) for key in ("kept", "pin:old", "item:old")] == [b"v", None, None]
        assert client.set("pin:1", "a") == client.set("item:1", "b") == b"STORED"
    node.weirctl("drain", "wait")
    node.kill_dataplane()
    with node.client() as client:
        assert [client.get("pin:1"), client.get("item:1")] == [b"a", b"b"]
    assert config(node, "save")["saved_edits"] == 8
    node.restart()
    with node.client() as client:
        assert [client.get("pin:1"), client.get("item:1")] == [b"a", b"b"]


def test_old_items_are_swept_out_unasked(node):
    with node.client() as client:
        client.send("".join(f"set {'ab'[i % 2]}{i} 0 0 1 noreply\r\nv\r\n" for i in range(20000)))
        assert client.stats()["curr_items"] == 20000
        config(node, "set", "keyspace a.mode=pinned")
        wait_until(lambda: client.stats()["curr_items"] == 10000, "the sweep")


def test_limits_and_the_log_level_change(start_node):
    node = start_node("[node]\nconnections_max = 1\nlog_level = error")
    with node.client() as first:
        assert first.ask("lbegin a ttl=3600000") != b"OK"
        changes = config(node, "set", "node.connections_max=9", "session.lease_time_max=1h")
        assert changes["changes"][0] == {
            "setting": "node.connections_max",
            "change": "changed",
            "from": "1",
            "to": "9",
        }
        with node.client() as second:
            assert second.ask("lbegin a ttl=3600000") == b"OK"
        assert "configuration:" not in node.log()
        config(node, "unset", "node.log_level")
        assert 'node.log_level is now "info"' in node.log()


def test_the_dpdk_port_keeps_the_size_it_started_with(start_node, wire):
    node = start_node("[node]\nconnections_max = 100", wire=wire)
    config(node, "set", "node.connections_max=50")
    config(node, "set", "node.connections_max=100")
    assert "needs a restart" in refusal(node, "set", "node.connections_max=101")


def test_a_statement_changes_and_those_pending_keep_their_text(start_node):
    node = start_node(WRITE_BACK)
    node.sql("CREATE TABLE notes (text)")
    node.weirctl("drain", "pause")
    with node.client() as client:
        for sid in "ab":
            sql = f"INSERT INTO notes\n  VALUES ('{sid}; #' || ?1);"
            config(node, "set", "statement note.database=main", f"statement note.sql={sql}")
            client.expect(
                f"lbegin {sid}\r\nlwrite {sid} note 3 k\r\n[1]\r\nlcommit {sid}\r\n",
                "OK\r\nSTORED\r\nCOMMITTED\r\n",
            )
        config(node, "unset", "statement note")
        assert client.ask("lwrite c note 3 k\r\n[1]") == b"CLIENT_ERROR unknown statement"
    assert node.sql("SELECT * FROM notes") == []
    node.weirctl("drain", "resume")
    node.weirctl("drain", "wait")
    assert node.sql("SELECT * FROM notes") == [("a; #1",), ("b; #1",)]


def test_a_refused_change_changes_nothing(start_node):
    node = start_node(PINNED + WRITE_BACK)
    node.weirctl("drain", "pause")
    with node.client() as client:
        client.set("pin:1", "v")
        client.set("user:1", "v")
        for arguments, cause in [
            (["set", "node.name=x", "node.memory=1G"], "changing node.memory needs a restart"),
            (["set", "node.log_levle=debug"], 'did you mean "log_level"?'),
            (["set", "drain.interval=soon"], "config set drain.interval: interval = "),
            (["set", "keyspace user:.key_column=nope"], "nope"),
            (["set", "database twin.url=sqlite:./weir.db"], 'same as database "main"'),
            (["set", "database main.url=sqlite:else.db"], "has pending writes"),
            (["unset", "keyspace user:", "database main"], "has pending writes"),
            (["unset", "database main"], "there is no [database main]"),
            (["unset", "keyspace pin:"], 'pinned items such as "pin:1"'),
            (["unset", "keyspace none:"], "neither the file nor weirctl has set it"),
            (["show", "node.nonsense"], "no section or key"),
        ]:
            assert cause in refusal(node, *arguments)
        assert [client.get("pin:1"), client.get("user:1")] == [b"v", b"v"]
    node.weirctl("drain", "resume")
    node.weirctl("drain", "wait")
    config(node, "unset", "keyspace user:", "database main")
    node.kill_dataplane()
    assert "database main" not in config(node, "show")["sections"]


def test_what_is_set_aside_is_not_stranded(start_node):
    node = start_node(WRITE_BACK, start=False)
    node.sql("CREATE TABLE users (id TEXT PRIMARY KEY, profile CHECK (profile != 'no'), flags)")
    with node.start().client() as client:
        client.set("user:1", "no")
    assert node.weirctl("drain", "wait", check=False).returncode == 1
    assert "set aside" in refusal(node, "set", "keyspace user:.table=others")
    config(node, "set", "drain.interval=5ms")
    commit = json.loads(node.weirctl("--json", "drain", "failed").stdout)["writes"][0]["commit"]
    node.weirctl("drain", "discard", "main", str(commit))
    config(node, "set", "keyspace user:.table=others")


def test_a_database_that_does_not_answer_holds_up_neither_control_nor_other_changes(start_node):
    node = start_node(WRITE_BACK)
    with contextlib.closing(sqlite3.connect(node.folder / "weir.db", timeout=DEADLINE_S)) as lock:
        lock.execute("BEGIN IMMEDIATE")
        with node.client() as client:
            client.set("user:1", "v")
        config(node, "set", "database main.rate_max=1000", "keyspace pin:.mode=pinned")
        waiting = ["config", "set", "keyspace user:.table=others", "--timeout", "0.2"]
        assert node.weirctl(*waiting, check=False).returncode == 4
        assert node.status()["state"] == "serving"
    node.weirctl("drain", "wait")
    assert node.sql("SELECT id FROM users") == [("1",)]


def test_a_url_follows_its_database_and_its_password_is_never_shown(node, make_database, cleanup):
    database = make_database("postgresql", guarded=True)
    proxy = cleanup.enter_context(Proxy(database.server))
    printed = []

    def tell(*arguments):
        done = node.weirctl(*arguments, check=False)
        printed.extend([done.stdout, done.stderr])
        return done.returncode

    def set_url(**parts):
        return tell("config", "set", f"database other.url={database.url(**parts)}")

    assert set_url(password=PASSWORD + "-wrong") == 1
    assert set_url(password=PASSWORD) == 0
    config(node, "set", *OTHER_DATABASE[1:])
    with node.client() as client:
        assert client.set("item:1", "a") == b"STORED"
        node.weirctl("drain", "wait")
        node.weirctl("drain", "pause")
        assert client.store("append", "item:1", "b") == b"STORED"
        assert set_url(password=PASSWORD, via=proxy) == 0
        node.weirctl("drain", "resume")
        node.weirctl("drain", "wait")
        assert client.get("item:1") == b"ab"
    assert (database.column("items", "v"), proxy.flights != []) == ({"1": b"ab"}, True)
    assert (
        tell("config", "show") == tell("--json", "config", "show") == tell("config", "check") == 0
    )
    assert f":***@{proxy.endpoint}" in printed[-6]
    assert PASSWORD not in "".join([*printed, node.log()])


def test_check_says_what_reload_and_sighup_do(start_node):
    node = start_node(flags=["--set", "node.name=flagged"])
    config(node, "set", "drain.interval=1s")
    node.configure(WRITE_BACK + "[node]\nname = filed")
    changes = config(node, "check")["changes"]
    settings = ["drain.interval", "database main", "keyspace user:"]
    assert [change["setting"] for change in changes] == settings
    assert not (node.folder / "weir.db").exists()
    assert config(node, "reload") == {"changes": changes, "unsaved_edits": 0}
    assert config(node, "reload")["changes"] == []

    node.configure("[node]\nworkers = 2")
    assert "node.workers needs a restart" in refusal(node, "check", node.config_path)
    node.process.send_signal(signal.SIGHUP)
    wait_until(lambda: "stays as it is: changing node.workers" in node.log(), "the refusal")
    node.configure("[node]\nworkers = 1\nrequest_timeout = 9s")
    node.process.send_signal(signal.SIGHUP)
    wait_until(lambda: running(node, "node", "request_timeout") == "9s", "the reload")
    assert node.status()["dataplane_restarts"] == 0


def test_a_reload_reads_the_credentials_again(start_node):
    node = start_node("[auth]\nfile = users", start=False)
    users = node.folder / "users"
    users.write_text("ann:old\n")
    node.start()
    users.write_text("no password\n")
    assert "users" in refusal(node, "check")
    assert "users" in refusal(node, "reload")
    users.write_text("ann:new\n")
    config(node, "reload")
    with node.client() as client:
        assert client.set("login", "ann new") == b"STORED"


def test_check_reads_a_file_while_no_node_runs(tmp_path):
    path = tmp_path / "weir.ini"
    command = [program("weirctl"), "--data-dir", tmp_path, "config", "check", path]
    path.write_text("[node]\nmemory = 64 MB\n")
    assert "only the text was checked" in HOST.run(*command).stderr
    path.write_text("[node]\nmemroy = 64 MB\n")
    assert 'weir.ini:2: unknown key "memroy"' in HOST.run(*command, check=False).stderr


def test_show_prints_a_file_that_means_the_same(start_node):
    node = start_node(PINNED + WRITE_BACK)
    sql = "statement s.sql=DELETE FROM users\n  WHERE id = ' ; '"
    config(node, "set", "node.name=a #1", "statement s.database=main", sql)
    node.config_path.write_text(node.weirctl("config", "show").stdout)
    assert config(node, "reload")["changes"] == []
    assert node.weirctl("config", "show", "Node.Name").stdout == '[node]\nname = "a #1"\n'


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_save_keeps_the_file_as_it_was_written(start_node, encoding):
    node = start_node(start=False, flags=["-c", "50"])
    text = (
        f"; Zoë's node\r\n[Node]\r\n  data_dir = data\r\n  Request_Timeout = 3 s ; tuned\r\n"
        f"[socket]\r\n  listen = {node.endpoint}\r\n[keyspace old:]\r\nmode = cache # why\r\n"
    )
    real = node.folder / "real.ini"
    real.write_bytes(text.encode(encoding))
    real.chmod(0o640)
    node.config_path.unlink()
    node.config_path.symlink_to(real)
    node.start()
    config(node, "set", "node.request_timeout=4s", "node.connections_max=60")
    config(node, "set", "node.request_timeout=5s", "drain.interval=1s")
    config(node, "unset", "keyspace old:")
    text = "; added meanwhile\r\n" + text
    real.write_bytes(text.encode(encoding))
    assert "command line sets node.connections_max" in node.weirctl("config", "save").stderr

    text = text.replace("3 s ; tuned", "5s ; tuned\r\n  connections_max = 60")
    text = text.replace("[keyspace old:]\r\n", "; [keyspace old:]\r\n; ")
    assert real.read_bytes() == (text + "\r\n[drain]\r\ninterval = 1s\r\n").encode(encoding)
    assert stat.S_IMODE(real.stat().st_mode) == 0o640
    assert node.config_path.is_symlink()
    assert config(node, "save")["saved_edits"] == 0

    config(node, "set", "node.name=n")
    real.write_text("[node]\nbroken")
    assert ":2: expected" in refusal(node, "save")
    assert real.read_text() == "[node]\nbroken"


def test_a_new_control_process_gives_the_dataplane_its_configuration(start_node):
    through = "[node]\nrequest_timeout = 1m\n[keyspace user:]\nmode = write-through"
    node = start_node(WRITE_BACK + through)
    pid = node.dataplane_pid
    with node.client() as client, node.client() as waiting:
        client.set("kept", "v")
        assert waiting.get("none") is None
        sockets = count_sockets(pid)
        node.kill_control()
        # Once the dataplane has noticed, such a write waits for the next control process.
        wait_until(lambda: count_sockets(pid) < sockets, "the dataplane to notice")
        waiting.send("set user:1 0 0 1\r\nv\r\n")
        wait_until(lambda: client.stats()["requests_parked"] == 1, "the write to wait")
        node.configure(PINNED)
        node.start()
        assert (node.dataplane_pid, client.get("kept")) == (pid, b"v")
        assert waiting.read_line() == client.set("pin:1", "v") == b"STORED"
    wait_until(lambda: node.status()["journal"]["pinned_items"] == 1, "the item to count")
    assert node.sql("SELECT id FROM users") == [("1",)]


def test_a_mistyped_setting_does_not_show_its_password(node):
    url = f"mysql://user:{PASSWORD}@127.0.0.1/shop"
    unquoted = HOST.run(program("weir"), "--set", "database", f"main.url={url}", check=False)
    no_equals = node.weirctl("config", "set", f"database main.url:{url}", check=False)
    assert "put quotes around" in unquoted.stderr and "section.key=value" in no_equals.stderr
    assert PASSWORD not in unquoted.stderr + no_equals.stderr
