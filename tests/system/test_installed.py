"""What `meson install` leaves, used away from the checkout. tests/vm tries the Debian packages."""

import contextlib
import re
import sqlite3
import subprocess

import pytest

from support.client import Client
from support.network import HOST, free_port
from support.process import BUILD, DEADLINE_S, ROOT, program


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    HOST.run("meson", "install", "-C", BUILD, "--no-rebuild", "--destdir", folder)
    return next(folder.rglob("bin/weir")).parents[1]


def installed_config(prefix, folder):
    return (prefix / "share/weir/weir.ini").read_text().replace("/var/lib/weir", str(folder))


def uncommented(config):
    return re.sub(r"^; (?=\[|\w+ = )", "", config, flags=re.MULTILINE)


def test_it_writes_back_with_the_installed_configuration(prefix, tmp_path, cleanup):
    port, path = free_port(), tmp_path / "weir.ini"
    head, title, tail = installed_config(prefix, tmp_path).partition("; [keyspace pin:]")
    head = head.replace("127.0.0.1:11211", f"127.0.0.1:{port}")
    path.write_text(f"{head}\n[journal]\nsize = 32M\n{uncommented(title + tail)}")
    elsewhere = {"cwd": tmp_path, "env": {}}
    node = subprocess.Popen(
        [prefix / "bin/weir", "--config", path], stdout=subprocess.PIPE, **elsewhere
    )
    cleanup.enter_context(node)
    cleanup.callback(node.terminate)
    assert node.stdout.readline() == b"weir: ready\n"
    with Client(("127.0.0.1", port)) as client:
        assert client.set("user:42", "hello") == b"STORED"
        assert client.set("pin:k", "v") == b"STORED"
    HOST.run(prefix / "bin/weirctl", "--config", path, "drain", "wait", **elsewhere)
    node.terminate()
    assert node.wait(DEADLINE_S) == 0
    database = cleanup.enter_context(contextlib.closing(sqlite3.connect(tmp_path / "weir.db")))
    assert database.execute("SELECT id, profile FROM users").fetchall() == [("42", b"hello")]


def test_every_comment_of_the_configuration_can_be_taken_in(prefix, tmp_path):
    (tmp_path / "weir.ini").write_text(uncommented(installed_config(prefix, tmp_path)))
    assert "\n[dpdk]\ndevice" in (tmp_path / "weir.ini").read_text()
    HOST.run(prefix / "bin/weir", "--check", "--config", tmp_path / "weir.ini")


def test_nothing_installed_points_into_the_checkout(prefix):
    programs = list((prefix / "bin").iterdir())
    assert len(programs) == 4
    assert "PATH)" not in HOST.run("readelf", "--dynamic", *programs).stdout
    for path in [*prefix.glob("share/**/*"), *prefix.glob("lib/sys*/**/*")]:
        assert path.is_dir() or str(ROOT) not in path.read_text()


@pytest.mark.parametrize(
    ("page", "command", "pattern"),
    [
        ("man1/weir.1", ["weir", "--help"], r"^ +(?:-\w, )?(--[\w-]+)"),
        ("man1/weir-loadgen.1", ["weir-loadgen", "--help"], r"^ +(--[\w-]+)"),
        ("man1/weirctl.1", ["weirctl", "--help"], r"^ +(--[\w-]+)"),
        ("man1/weir-dataplane.1", ["weir", "--version"], r"([\d.]+)"),
        ("man5/weir.ini.5", ["weir", "--help-config"], r"^\| `(\w+)`"),
    ],
)
def test_a_manual_page_has_all_of_its_table(prefix, page, command, pattern):
    names = re.findall(pattern, HOST.run(program(command[0]), command[1]).stdout, re.MULTILINE)
    groff = ["groff", "-man", "-Tascii", "-P-cbou", "-rHY=0", "-ww", prefix / "share/man" / page]
    shown = HOST.run(*groff)
    assert shown.stderr == ""
    assert names and [name for name in names if name not in shown.stdout.split()] == []


def test_systemd_accepts_the_unit(prefix, tmp_path):
    unit = (prefix / "lib/systemd/system/weir.service").read_text()
    unit = re.sub(r"/\S*/bin(?=/weir)", str(prefix / "bin"), unit)

    def complaints(text):
        (tmp_path / "weir.service").write_text(text)
        command = ["systemd-analyze", "verify", "--man=no", tmp_path / "weir.service"]
        return [line for line in HOST.run(*command).stderr.splitlines() if "weir.service" in line]

    assert complaints(unit) == []
    assert complaints(unit.replace("KillMode=", "KillMood=")) != []


def test_the_debian_source_agrees_with_the_checkout():
    listed = re.findall(r"^(\S+) +build$", (ROOT / "scripts/packages.txt").read_text(), re.M)
    depends = (ROOT / "debian/control").read_text().split("\n\n")[0]
    essential = {"gcc", "libc6-dev", "make", "ninja-build"}
    assert [name for name in set(listed) - essential if f" {name}," not in depends] == []
    version = HOST.run(program("weir"), "--version").stdout.split()[-1]
    assert (ROOT / "debian/changelog").read_text().startswith(f"weir ({version})")
