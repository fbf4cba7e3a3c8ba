"""weirctl's command line, and all that is made from its table of commands."""

import json
import os
import signal
from pathlib import Path

import pytest

from support.network import HOST
from support.node import WRITE_BACK
from support.process import ROOT, program, wait_until


def weirctl(*arguments, **options):
    return HOST.run(program("weirctl"), *arguments, check=False, **options)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ([], "name a command"),
        (["drain"], "see weirctl help drain"),
        (["drain", "pasue"], 'did you mean "drain pause"?'),
        (["statsu"], 'did you mean "status"?'),
        (["\x1b[2J"], "\\x1b[2J"),
        (["status", "more"], "usage: weirctl status\n"),
        (["drain", "discard", "main"], "usage: weirctl drain discard DATABASE COMMIT"),
        (["status", "--format", "man"], "status takes no --format"),
        (["status", "--timeout", "soon"], "--timeout needs a number"),
        (["status", "--nonsense"], "unrecognized option"),
        (["help", "nonsense"], "no such command"),
        (["drain", "discard", "\udcff", "1"], "not UTF-8"),
    ],
)
def test_a_wrong_command_line_is_explained(arguments, complaint):
    done = weirctl(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert complaint in done.stderr


def test_the_exit_status_tells_failures_apart(start_node):
    node = start_node(WRITE_BACK)
    node.weirctl("drain", "pause")
    with node.client() as client:
        assert client.set("user:1", "v") == b"STORED"
    assert node.weirctl("drain", "retry", check=False).returncode == 1
    assert node.weirctl("drain", "wait", "--timeout", "0.05", check=False).returncode == 4
    node.stop()
    missing = node.weirctl("status", check=False)
    assert missing.returncode == 3
    assert f"weir is not running in {node.data_dir}" in missing.stderr


def test_a_node_is_found_by_its_configuration(node):
    status = json.loads(weirctl("status", "--json", "--config", node.config_path).stdout)
    assert status["pid"] == node.process.pid


def test_help_covers_all_commands_a_noun_or_one():
    assert weirctl("--help").stdout == weirctl("help").stdout
    assert "  status  " in weirctl("help").stdout
    noun = weirctl("drain", "--help").stdout
    assert "drain wait" in noun and "drain pause" in noun and "  status  " not in noun
    one = weirctl("help", "drain", "wait").stdout
    assert "drain wait" in one and "drain pause" not in one


def test_the_manual_page_is_well_formed():
    page = weirctl("help", "--format", "man").stdout
    shown = HOST.run("groff", "-man", "-ww", "-Tascii", "-P-cbou", input=page)
    assert shown.stderr == ""
    assert "drain discard DATABASE COMMIT" in shown.stdout


def test_the_page_in_the_docs_is_up_to_date():
    assert (ROOT / "docs/weirctl.md").read_text() == weirctl("help", "--format", "markdown").stdout


@pytest.mark.parametrize(
    ("line", "offers"),
    [
        ("dr", ["drain"]),
        ("--data-dir drain --json drain re", ["resume", "retry"]),
        ("--data-dir = x help drain pa", ["pause"]),
        ("status --js", ["--json"]),
        ("--data-dir dr", []),
    ],
)
def test_bash_completes_nouns_verbs_and_flags(line, offers):
    words = ["weirctl", *line.split()]
    script = weirctl("completion").stdout
    script += f"COMP_WORDS=({' '.join(words)}) COMP_CWORD={len(words) - 1}; _weirctl; "
    assert HOST.run("bash", "-c", script + 'echo "${COMPREPLY[@]}"').stdout.split() == offers


def test_ping_is_answered_by_the_dataplane(start_node):
    node = start_node("[node]\nworkers = 2")
    pid = node.dataplane_pid
    os.kill(pid, signal.SIGSTOP)
    wait_until(lambda: "\nState:\tT" in Path(f"/proc/{pid}/status").read_text(), "it to stop")
    assert node.weirctl("ping", "--timeout", "0.1", check=False).returncode == 4
    os.kill(pid, signal.SIGCONT)
    assert node.weirctl("ping").returncode == 0
    node.kill_dataplane()
    assert node.weirctl("ping").returncode == 0
