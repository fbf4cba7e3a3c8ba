"""A database server in a private folder, on a free loopback port, that a test may maltreat."""

import contextlib
import os
import signal
import subprocess
from pathlib import Path

from support.network import HOST, free_port
from support.process import DEADLINE_S, children, has_exited, wait_until
from support.server import Server

# The account that Weir uses. Only a guarded server wants its password.
USER = "weir"
PASSWORD = "s3cret-Tr0ub4dor"


class Daemon(Server):
    """
    Is serving when the constructor returns. `flags` go to the server, and `prefix` is a command to
    run it under. With `certificates` it is guarded: USER needs TLS and PASSWORD.

    A subclass has initialise(), command() and is_serving().
    """

    STOP_SIGNAL = signal.SIGTERM

    def __init__(self, folder, *flags, prefix=(), certificates=None):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True)
        self.data_dir, self.log_path = self.folder / "data", self.folder / "server.log"
        self.network, self.address = HOST, ("127.0.0.1", free_port())
        self.flags, self.prefix, self.certificates = flags, prefix, certificates
        self.process, self.account = None, {}
        try:
            self.initialise()
            self.start()
        except BaseException:
            self.close()
            raise

    def log(self):
        return self.log_path.read_text(errors="replace")

    def is_running(self):
        return self.process is not None and self.process.poll() is None

    def start(self):
        assert not self.is_running()
        with self.log_path.open("a") as log:
            self.process = subprocess.Popen(
                HOST.command(*self.prefix, *self.command(), *self.flags),
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                **self.account,
            )
        wait_until(lambda: not self.is_running() or self.is_serving(), type(self).__name__)
        assert self.is_running(), self.log()[-4000:]

    def _signal(self, pids, number):
        for pid in pids:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)

    def _freeze(self):
        """Returns the server's processes. The first is stopped first, so that it starts no more."""
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        others = children(self.process.pid)
        self._signal(others, signal.SIGSTOP)
        return [*others, self.process.pid]

    @contextlib.contextmanager
    def frozen(self):
        """SIGSTOP: connections are accepted and stay open, but nothing is answered."""
        pids = self._freeze()
        try:
            yield
        finally:
            if self.is_running():
                self._signal(pids, signal.SIGCONT)

    def kill(self):
        """kill -9 of all its processes."""
        if self.is_running():
            pids = self._freeze()
            self._signal(pids, signal.SIGKILL)
            self.process.wait()
            assert all(has_exited(pid, DEADLINE_S) for pid in pids)

    def stop(self):
        """An orderly shutdown, which does not wait for clients to leave."""
        self.process.send_signal(self.STOP_SIGNAL)
        self.process.wait(DEADLINE_S)

    def restart(self):
        """kill -9, and a new start on the same data and port."""
        self.kill()
        self.start()

    def revive(self):
        if not self.is_running():
            self.start()

    def close(self):
        self.kill()
