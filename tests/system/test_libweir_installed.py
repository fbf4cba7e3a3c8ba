"""An installed libweir, and the examples built against it as a user would build them."""

import os
import re
import subprocess

import pytest

from support.database import start_with_schema
from support.node import WRITE_BACK
from support.process import BUILD, ROOT

ADD_VISIT = """
[statement add_visit]
database = main
sql = UPDATE counters SET visits = visits + ?2 WHERE id = ?1
"""


class Installation:
    def __init__(self, folder):
        self.folder, self.env = folder, dict(os.environ)
        self.run("meson", "install", "-C", BUILD, "--no-rebuild", "--destdir", folder)
        self.library = next(folder.rglob("libweir.so"))
        self.header = next(folder.rglob("weir/weir.h"))
        self.env["PKG_CONFIG_PATH"] = next(folder.rglob("libweir.pc")).parent
        self.env["LD_LIBRARY_PATH"] = self.library.parent

    def run(self, *command, status=0):
        done = subprocess.run(command, env=self.env, capture_output=True, text=True)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout + done.stderr

    def flags(self, *packages):
        prefix = f"--define-variable=prefix={self.header.parents[2]}"
        return self.run("pkg-config", prefix, "--cflags", "--libs", "libweir", *packages).split()

    def example(self, name, node, *packages):
        source, program = ROOT / "apps/examples" / f"{name}.c", self.folder / name
        strict = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Werror"]
        self.run("cc", *strict, source, "-o", program, *self.flags(*packages))
        server = f"--SERVER={node.endpoint}"
        return lambda *arguments, status=0: self.run(program, server, *arguments, status=status)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    return Installation(tmp_path_factory.mktemp("installed"))


def test_it_exports_the_header_and_nothing_else(installed):
    declared = re.findall(
        r"^(?!typedef|static)\w[\w *]*?\b(weir_\w+)\(", installed.header.read_text(), re.M
    )
    exported = installed.run("nm", "-D", "--defined-only", "-j", installed.library).split()
    assert sorted(exported) == sorted(["WEIR_0.1", *(f"{name}@@WEIR_0.1" for name in declared)])
    assert "[libweir.so.0]" in installed.run("readelf", "-d", installed.library)


def test_the_header_is_also_cpp(installed):
    language = ["-x", "c++", "-std=c++11", "-Wall", "-Wextra", "-Wpedantic", "-Werror"]
    assert (
        installed.run("clang", "-fsyntax-only", *language, "-include", installed.header, os.devnull)
        == ""
    )


def test_get_or_load(installed, node):
    get_or_load = installed.example("get_or_load", node)
    assert get_or_load("world") == "loading\nhello, world\n"
    assert get_or_load("world") == "hello, world\n"


def test_transfer(installed, node):
    transfer = installed.example("transfer", node)
    with node.client() as client:
        client.set("a", 100)
        assert transfer("a", "b", "70") == ""
        assert transfer("a", "b", "70", status=1) == "not enough\n"
        assert (client.get("a"), client.get("b")) == (b"30", b"70")


def test_write_back(installed, start_node):
    node = start_node(WRITE_BACK + ADD_VISIT, start=False)
    page = "it's\"é\\"
    node.sql("CREATE TABLE counters (id TEXT PRIMARY KEY, visits INTEGER)")
    node.sql("INSERT INTO counters VALUES (?, 41)", page)
    with node.start().client() as client:
        client.set(f"visits:{page}", 41)
        assert installed.example("write_back", node)(page) == ""
        assert client.get(f"visits:{page}") == b"42"
    node.weirctl("drain", "wait")
    assert node.sql("SELECT * FROM counters") == [(page, 42)]


def test_get_or_patch(installed, start_node):
    node = start_with_schema(
        start_node,
        WRITE_BACK + ADD_VISIT,
        "CREATE TABLE counters (id TEXT PRIMARY KEY, visits INTEGER)",
        "INSERT INTO counters VALUES ('home', 40)",
    )
    node.weirctl("drain", "pause")
    visit = installed.example("write_back", node)
    assert visit("home") == visit("home") == ""
    read = installed.example("get_or_patch", node, "sqlite3")
    assert read(node.folder / "weir.db", "home") == "42\n"
    assert node.sql("SELECT visits FROM counters") == [(40,)]


def test_own_transaction(installed, node):
    rename = installed.example("own_transaction", node, "sqlite3")
    node.sql("CREATE TABLE people (id TEXT PRIMARY KEY, name TEXT CHECK (name <> 'nobody'))")
    assert rename(node.folder / "weir.db", "7", "Ada") == ""
    assert "constraint" in rename(node.folder / "weir.db", "7", "nobody", status=1)
    with node.client() as client:
        assert client.get("name:7") == b"Ada"
    assert node.sql("SELECT * FROM people") == [("7", "Ada")]
