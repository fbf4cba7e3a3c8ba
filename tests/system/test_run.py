"""./run itself: how it counts tests, and what it says when it cannot install packages."""

import json
import shutil
import sys

import pytest

from support.network import HOST
from support.process import ROOT


def cmocka_log(result, *lines):
    return json.dumps({"name": "unit/a", "result": result, "stdout": "\n".join(lines)})


PASSING, FAILING = "[       OK ] good", "[  FAILED  ] bad"
JUNIT = """<testsuite>
    <testcase/><testcase><failure/></testcase><testcase><error/></testcase>
    <testcase><skipped message="why"/></testcase>
</testsuite>"""


@pytest.mark.parametrize(
    "files, passed, failed",
    [
        ({"asan.json": cmocka_log("OK", PASSING, PASSING), "outcomes.txt": "passed fuzz/a"}, 3, 0),
        ({"asan.json": cmocka_log("FAIL", PASSING, FAILING), "broken.txt": "unit"}, 1, 1),
        ({"tsan.json": cmocka_log("FAIL", PASSING)}, 1, 1),
        ({"asan.json": cmocka_log("TIMEOUT")}, 0, 1),
        ({"outcomes.txt": "failed fuzz/a", "broken.txt": "system"}, 0, 2),
        ({"system.xml": JUNIT, "broken.txt": "system"}, 1, 2),
    ],
    ids=["clean", "a case fails", "a sanitizer objects", "a hang", "no build", "pytest"],
)
def test_the_last_line_is_true(tmp_path, files, passed, failed):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    printed = HOST.run(sys.executable, ROOT / "scripts/tally.py", tmp_path, check=False)
    assert printed.stdout.splitlines()[-1] == f"{passed} passed, {failed} failed"
    assert printed.returncode == (failed > 0)


def test_packages_that_cannot_be_installed_are_named_with_the_remedy(tmp_path):
    """On a pretended system that lacks meson, and where apt-get and sudo fail."""
    fakes = {
        "dpkg-query": '[ "$4" != meson ] && echo install ok installed',
        "apt-get": "false",
        "sudo": "false",
    }
    for name, script in fakes.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    shutil.copy(ROOT / "run", tmp_path)
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    environment = {"PATH": f"{tmp_path}:/usr/bin:/bin"}
    printed = HOST.run(tmp_path / "run", "build", env=environment, check=False)
    assert printed.returncode == 1
    assert "installing Debian packages: meson\n" in printed.stderr
    assert "as root, run: apt-get update && apt-get install meson\n" in printed.stderr
