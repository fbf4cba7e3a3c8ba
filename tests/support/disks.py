"""File systems that fill up, and a disk that fails."""

import contextlib
import os
import subprocess
from pathlib import Path

import pytest

from support.network import HOST


class SmallFileSystem:
    """A real one, at `path`. It is mounted in a private namespace, and goes with its holder."""

    def __init__(self, folder, size):
        folder.mkdir()
        script = f'mount -t tmpfs -o size={size} small "$0" && echo mounted && exec cat'
        user = [] if os.geteuid() == 0 else ["--map-root-user"]
        self._holder = subprocess.Popen(
            ["unshare", *user, "--mount", "sh", "-c", script, folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        if (said := self._holder.stdout.readline()) != "mounted\n":
            self.close()
            pytest.skip(f"this system allows no private mount: {said}")
        self.path = Path(f"/proc/{self._holder.pid}/root{folder}")

    @contextlib.contextmanager
    def full(self):
        ballast = self.path / "ballast"
        with ballast.open("wb", buffering=0) as file, pytest.raises(OSError, match="No space"):
            while True:
                file.write(bytes(1 << 20))
        yield
        ballast.unlink()

    def close(self):
        self._holder.communicate()


class FailingDisk:
    """A node that has this `env` has failing_disk.c between it and the C library."""

    def __init__(self, folder):
        library, self._switch = folder / "failing_disk.so", folder / "failure"
        source = Path(__file__).with_name("failing_disk.c")
        HOST.run("gcc", "-shared", "-fPIC", "-o", library, source)
        self.env = {
            "LD_PRELOAD": str(library),
            "FAILING_DISK_SWITCH": str(self._switch),
            "ASAN_OPTIONS": "verify_asan_link_order=0",
        }

    @contextlib.contextmanager
    def failing(self, error_number):
        self._switch.symlink_to(str(error_number))
        yield
        self._switch.unlink()
