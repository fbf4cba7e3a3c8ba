"""weir's own flags, memcached's flags, and how a wrong configuration is reported."""

import contextlib
import os
import pwd
import shutil
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from support.client import Client
from support.network import HOST, free_port
from support.process import DEADLINE_S, ROOT, has_exited, program


def weir(*flags, **options):
    return HOST.run(program("weir"), *flags, check=False, **options)


def end_group(group):
    with contextlib.suppress(ProcessLookupError):
        os.killpg(group, signal.SIGKILL)


@pytest.fixture
def launch(cleanup, tmp_path):
    """launch(*flags) runs weir with no configuration file, and returns it ready."""

    def launch(*flags, path=None, data_dir=tmp_path / "data"):
        own = ["--set", f"node.data_dir={data_dir}"] if data_dir else []
        command = [path or program("weir"), *own, *map(str, flags)]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, process_group=0)
        cleanup.enter_context(process)
        cleanup.callback(end_group, process.pid)
        assert process.stdout.readline() == "weir: ready\n"
        return process

    return launch


def test_the_example_is_valid_and_checking_it_creates_nothing(tmp_path):
    result = weir("--config", ROOT / "weir.example.ini", "--check", cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    assert list(tmp_path.iterdir()) == []


def test_the_reference_in_the_manual_is_current():
    manual = (ROOT / "docs/configuration.md").read_text()
    assert manual.partition("\n## Keys\n")[2] == weir("--help-config").stdout, (
        'replace what follows "## Keys" in docs/configuration.md with weir --help-config'
    )


def test_help_and_version():
    assert "-m, --memory-limit MEGABYTES" in weir("--help").stdout
    assert weir("--version").stdout.startswith("weir 0.")


def test_a_wrong_configuration_is_reported_by_file_line_and_cause(tmp_path):
    (tmp_path / "weir.ini").write_text("[node]\n\nworker = 2\n")
    result = weir("--config", "weir.ini", cwd=tmp_path)
    assert result.returncode == 1
    assert 'weir.ini:3: unknown key "worker" in [node]; did you mean "workers"?' in result.stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--frobnicate"], "unknown flag --frobnicate"),
        (["-p"], "-p needs a value"),
        (["-p", "70000"], "must be at most 65535"),
        (["-m", "lots"], "expected a whole size"),
        (["weir.ini"], "a configuration goes after --config"),
        (["--config", "/nonexistent/weir.ini"], "No such file"),
        (["--set", "database main.url=redis://user:secret@127.0.0.1/db"], "does not support"),
        (["--set", "database main.url=sqlite::memory:"], "it would keep nothing"),
    ],
)
def test_what_cannot_be_honoured_is_refused(flags, cause):
    result = weir("--check", *flags)
    assert result.returncode != 0
    assert cause in result.stderr
    assert "secret" not in result.stderr


def test_flags_that_do_not_apply_get_a_notice():
    result = weir("--check", "-f", "1.1", "--extended=modern", "-m", "8")
    assert result.returncode == 0
    assert result.stderr.count("has no effect") == 2
    assert "using 32 megabytes" in result.stderr


@pytest.mark.parametrize(
    "flags",
    [
        "-p {0} -U {0} -l 127.0.0.1 -m 48 -t 2 -c 99 -I 2m -M",
        "--port={0} --udp-port={0} --listen=127.0.0.1 --memory-limit=48 --threads=2 "
        "--conn-limit=99 --max-item-size=2048k --disable-evictions",
    ],
)
def test_memcached_flags_mean_what_they_mean_there(launch, flags):
    port = free_port()
    launch(*flags.format(port).split())
    with Client(("127.0.0.1", port)) as client:
        settings = client.stats("settings")
    expected = {"tcpport": port, "udpport": port, "maxbytes": 48 << 20, "num_threads": 2}
    expected |= {"maxconns": 99, "item_size_max": 2 << 20, "evictions": "off"}
    assert {name: settings[name] for name in expected} == expected


def test_listen_takes_several_hosts_with_or_without_ports(launch):
    shared, own = free_port(), free_port()
    launch("-l", f"127.0.0.1,127.0.0.2:{own}", "-l", "127.0.0.3", "-p", shared)
    for address in [("127.0.0.1", shared), ("127.0.0.2", own), ("127.0.0.3", shared)]:
        with Client(address) as client:
            assert client.get("k") is None


def test_port_moves_a_configured_address(start_node):
    port = free_port()
    start_node("[socket]\nlisten = 127.0.0.2:1", flags=["-p", str(port)])
    with Client(("127.0.0.2", port)) as client:
        assert client.get("k") is None


def test_a_unix_socket_replaces_the_network(launch, tmp_path):
    port, path = free_port(), tmp_path / "s"
    launch("-s", path, "-a", "770", "-p", port)
    with Client(path) as client:
        assert client.set("k", "v") == b"STORED"
    assert path.stat().st_mode & 0o777 == 0o770
    with pytest.raises(ConnectionRefusedError):
        Client(("127.0.0.1", port))


def test_with_no_data_dir_each_port_has_a_private_folder(launch, cleanup):
    port = free_port()
    folder = Path(f"/tmp/weir-{os.geteuid()}-127.0.0.1-{port}")
    cleanup.callback(shutil.rmtree, folder)
    process = launch("-p", port, data_dir=None)
    assert folder.stat().st_mode & 0o777 == 0o700
    assert not (folder / "journal").exists()
    assert "another node is already running" in weir("-p", port).stderr
    process.terminate()
    assert process.wait(DEADLINE_S) == 0
    folder.chmod(0o777)
    assert "is not a private folder" in weir("-p", port).stderr


def test_a_daemon_returns_once_it_serves(tmp_path, cleanup):
    port, pid_file = free_port(), tmp_path / "pid"
    result = weir("-d", "-P", pid_file, "-p", port, "--set", f"node.data_dir={tmp_path}")
    pid = int(pid_file.read_text())
    cleanup.callback(end_group, pid)
    assert result.returncode == 0
    assert os.getsid(pid) == pid
    with Client(("127.0.0.1", port)) as client:
        assert client.set("k", "v") == b"STORED"
    os.kill(pid, signal.SIGTERM)
    assert has_exited(pid, DEADLINE_S)
    assert not pid_file.exists()


def test_a_daemon_that_cannot_start_says_why(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = weir("-d", "-p", taken.getsockname()[1], "--set", f"node.data_dir={tmp_path}")
    assert result.returncode == 1
    assert "in use" in result.stderr


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can become another user")
def test_user_drops_root_in_both_processes(launch, cleanup):
    nobody = pwd.getpwnam("nobody")
    # The checkout may be closed to other users.
    folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
    for name in ("weir", "weir-dataplane"):
        shutil.copy(program(name), folder)
    os.chown(folder, nobody.pw_uid, nobody.pw_gid)
    flags = ("-u", "nobody", "-p", free_port())
    process = launch(*flags, path=folder / "weir", data_dir=folder / "data")
    child = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().strip()
    for pid in (process.pid, child):
        lines = Path(f"/proc/{pid}/status").read_text().splitlines()
        status = {line.split(":")[0]: line.split()[1:] for line in lines}
        assert status["Uid"] == [str(nobody.pw_uid)] * 4
        assert status["Gid"] == [str(nobody.pw_gid)] * 4
        assert "0" not in status["Groups"]
    assert (folder / "data").stat().st_uid == nobody.pw_uid
