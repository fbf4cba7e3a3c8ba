"""A Weir node, started as an operator starts it, in a private folder."""

import configparser
import contextlib
import json
import os
import re
import signal
import sqlite3
import subprocess
from pathlib import Path

from support.network import HOST, free_port
from support.process import DEADLINE_S, group_members, has_exited, program, wait_until
from support.server import Server

# Configuration for the two durable modes. The table is `users (id, profile, flags)` in weir.db.
PINNED = """
[keyspace pin:]
mode = pinned
"""
WRITE_BACK = """
[database main]
url = sqlite:weir.db

[keyspace user:]
mode = write-back
database = main
table = users
key_column = id
value_column = profile
flags_column = flags
create_table = yes
"""

CRASH_REPORT = re.compile(r"broken invariant|Sanitizer|runtime error:")


class StartError(Exception):
    """`weir` exited instead of becoming ready. The text is what it printed."""


class Node(Server):
    """
    `config` is INI text that is laid over a small default: one worker, 64M of memory, a journal of
    32M and a free port on loopback. With a `wire`, the node has a DPDK port on it instead.
    The node runs in `folder`, so relative paths are private. `flags` go to `weir`, and `prefix`
    is a command to run it under, such as taskset.
    """

    def __init__(self, folder, config="", *, wire=None, flags=(), env=None, prefix=()):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.data_dir = self.folder / "data"
        self.config_path = self.folder / "weir.ini"
        self.log_path = self.folder / "weir.log"
        self.network = wire or HOST
        self.address = (wire.DPDK_IP, 11211) if wire else ("127.0.0.1", free_port())
        self.flags, self.env, self.prefix = list(flags), dict(env or {}), list(prefix)
        self.process = None
        # A dataplane that outlives its control process stays in that one's group.
        self._groups = []

        self.config = configparser.ConfigParser(interpolation=None, delimiters="=", strict=False)
        self.config["node"] = {"data_dir": self.data_dir, "memory": "64M"}
        self.config["journal"] = {"size": "32M"}
        if wire:
            self.config["dpdk"] = {"device": wire.device(), "address": f"{self.host}/24"}
            self.config["dpdk"]["idle_sleep"] = "1ms"
        else:
            self.config["socket"] = {"listen": self.endpoint}
        self.configure(config)

    def configure(self, config):
        """Lays more INI text over the configuration, for the next start."""
        self.config.read_string("\n".join(line.strip() for line in config.splitlines()))
        with self.config_path.open("w") as file:
            self.config.write(file)

    def log(self):
        """All that the node's processes have printed, over all starts."""
        return self.log_path.read_text(errors="replace") if self.log_path.exists() else ""

    def start(self, wait=True):
        """Starts `weir`, which attaches to the dataplane if that is still running."""
        assert self.process is None or self.process.poll() is not None, "it is running"
        self._log_start = len(self.log())
        command = [*self.prefix, program("weir"), "--config", self.config_path, *self.flags]
        with self.log_path.open("a") as log:
            self.process = subprocess.Popen(
                self.network.command(*command),
                cwd=self.folder,
                env=os.environ | self.env,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                process_group=0,
            )
        self._groups.append(self.process.pid)
        if wait:
            self.wait_ready()
        return self

    def wait_ready(self):
        def is_ready():
            exited = self.process.poll() is not None
            printed = self.log()[self._log_start :]
            if exited:
                raise StartError(printed)
            return "weir: ready\n" in printed

        wait_until(is_ready, "weir: ready")

    def weirctl(self, *arguments, check=True, timeout=DEADLINE_S):
        command = [program("weirctl"), "--data-dir", self.data_dir, *arguments]
        return HOST.run(*command, check=check, timeout=timeout)

    def status(self):
        return json.loads(self.weirctl("--json", "status").stdout)

    def pids(self):
        return [pid for group in self._groups for pid in group_members(group)]

    @property
    def dataplane_pid(self):
        """None if there is no dataplane just now. This works while control is away, too."""
        for pid in self.pids():
            with contextlib.suppress(OSError):
                if Path(f"/proc/{pid}/exe").readlink().name.startswith("weir-dataplane"):
                    return pid
        return None

    def kill_control(self):
        """kill -9. The dataplane serves on, and start() brings control back."""
        self.process.kill()
        self.process.wait()

    def kill_dataplane(self, wait=True):
        """kill -9. If control is running, `wait` waits until a new dataplane serves."""
        pid = wait_until(lambda: self.dataplane_pid, "a dataplane to kill")
        os.kill(pid, signal.SIGKILL)
        assert has_exited(pid, DEADLINE_S)
        if wait and self.process.poll() is None:
            wait_until(self.is_serving, "a new dataplane")

    def stop_dataplane(self):
        """SIGTERM to the dataplane alone."""
        pid = self.dataplane_pid
        os.kill(pid, signal.SIGTERM)
        assert has_exited(pid, DEADLINE_S)

    def kill(self):
        """kill -9 of the whole node."""
        for group in reversed(self._groups):
            if group_members(group):
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(group, signal.SIGKILL)
        wait_until(lambda: not self.pids(), "the node to die")
        self._groups.clear()
        if self.process:
            self.process.wait()

    def restart(self):
        """kill -9 of the whole node, and a new start."""
        self.kill()
        return self.start()

    def stop(self):
        """SIGTERM. Returns the exit status."""
        self.process.terminate()
        return self.process.wait(DEADLINE_S)

    def sql(self, statement, *parameters):
        """Runs a statement on WRITE_BACK's database, and returns its rows."""
        database = sqlite3.connect(self.folder / "weir.db", timeout=DEADLINE_S)
        with contextlib.closing(database), database:
            return database.execute(statement, parameters).fetchall()

    def give_up_journal(self):
        for name in "journal", "journal-id":
            (self.data_dir / name).unlink()

    def has_crashed(self):
        """Control restarts a dataplane that crashes, which could hide that from a test."""
        return CRASH_REPORT.search(self.log()) is not None

    def close(self):
        self.kill()
