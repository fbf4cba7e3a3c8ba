"""The demo, as root and not, without namespaces, and with a write that does get lost."""

import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

from support.network import HOST
from support.process import BUILD, ROOT, program

NOBODY = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]
# These limits belong to the user namespace that is made for the purpose, not to the host.
FORBID_NAMESPACES = 'echo 0 >/proc/sys/user/max_net_namespaces && exec "$@"'


@pytest.fixture
def checkout():
    """A copy of what the demo needs, which any user can read."""
    with tempfile.TemporaryDirectory(prefix="weir-test-") as name:
        folder = Path(name)
        shutil.copytree(ROOT / "tests/support", folder / "tests/support")
        shutil.copy(ROOT / "scripts/demo.py", folder)
        for built in "weir", "weir-dataplane", "weirctl", "weir-loadgen":
            shutil.copy(program(built), folder)
        (folder / "lib/client").mkdir(parents=True)
        shutil.copy(BUILD / "lib/client/libweir.so.0", folder / "lib/client")
        (folder / "tmp").mkdir()
        HOST.run("chmod", "-R", "a+rX", folder)
        (folder / "tmp").chmod(0o1777)
        yield folder


def run_demo(checkout, *under):
    environment = {
        "PATH": "/usr/bin:/bin:/usr/sbin:/sbin",
        "PYTHONPATH": checkout / "tests",
        "WEIR_BUILD": checkout,
        "TMPDIR": checkout / "tmp",
    }
    command = [*under, sys.executable, "demo.py"]
    printed = HOST.run(*command, cwd=checkout, env=environment, check=False, timeout=170)
    print(printed.stdout, printed.stderr)
    assert not list((checkout / "tmp").iterdir())
    return printed


def number_before(words, printed):
    return int(re.search(rf"([\d,]+) {words}", printed.stdout)[1].replace(",", ""))


def assert_passed(printed, port):
    assert printed.returncode == 0
    assert f"on the {port} port" in printed.stdout
    assert number_before("acknowledged writes were in the journal", printed) > 1000
    assert number_before("acknowledged writes checked", printed) > 10000
    assert number_before("lost, repeated or misplaced", printed) == 0


def skip_without_user_namespaces(*under):
    probe = HOST.run(*under, "unshare", "--user", "--map-root-user", "--net", "true", check=False)
    if probe.returncode != 0:
        pytest.skip(f"this system allows no user namespace: {probe.stderr.strip()}")


@pytest.mark.usefixtures("wire")
def test_it_runs_on_the_dpdk_port(checkout):
    assert_passed(run_demo(checkout), "DPDK")


def test_it_needs_no_root(checkout):
    under = NOBODY if os.geteuid() == 0 else []
    skip_without_user_namespaces(*under)
    assert_passed(run_demo(checkout, *under), "DPDK")


def test_it_falls_back_to_the_socket_port(checkout):
    skip_without_user_namespaces()
    under = ["unshare", "--user", "--map-root-user", "sh", "-c", FORBID_NAMESPACES, "sh"]
    printed = run_demo(checkout, *under)
    assert "This system forbids a private network namespace" in printed.stdout
    assert_passed(printed, "socket")


def test_it_notices_one_lost_write(checkout):
    """This weirctl cuts the first write out of one row, once the drain is over."""
    (checkout / "weirctl").write_text(f"""#!{sys.executable}
import sqlite3, subprocess, sys
subprocess.run([{program("weirctl")!r}, *sys.argv[1:]], check=True)
if sys.argv[-1] == "wait":
    with sqlite3.connect(sys.argv[2] + "/../weir.db") as database:
        database.execute("UPDATE users SET profile = substr(profile, 33) WHERE id = '00000000007'")
""")
    printed = run_demo(checkout)
    assert printed.returncode == 1 and "FAILED" in printed.stdout
    assert number_before("lost, repeated or misplaced", printed) == 1
