"""Finding the built programs, and waiting for processes and conditions."""

import contextlib
import os
import select
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / os.environ.get("WEIR_BUILD", "build/release")

# Only a test that is failing waits this long, so it can be generous to a loaded machine.
DEADLINE_S = 60


def program(name):
    path = BUILD / name
    if not path.exists():
        raise FileNotFoundError(f"{path} is missing; use ./run build, or set WEIR_BUILD")
    return str(path)


def wait_until(condition, what="the condition", timeout=DEADLINE_S):
    """Returns the first true value of condition()."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {what}")
        time.sleep(0.01)
    return value


def has_exited(pid, timeout=0):
    """True once every thread is gone, and with them the process's locks and sockets."""
    try:
        handle = os.pidfd_open(pid)
    except OSError:
        return not Path(f"/proc/{pid}/task").exists()
    try:
        poller = select.poll()
        poller.register(handle, select.POLLIN)
        return bool(poller.poll(timeout * 1000))
    finally:
        os.close(handle)


def _status_fields(pid):
    """The fields of /proc/PID/stat that follow the program's name."""
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()


def _processes_with(field, value):
    found = []
    for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
        with contextlib.suppress(OSError, IndexError):
            if int(_status_fields(pid)[field]) == value and not has_exited(pid):
                found.append(pid)
    return found


def children(parent):
    return _processes_with(1, parent)


def group_members(group):
    return _processes_with(2, group)


def cpu_seconds(pid):
    user, system = _status_fields(pid)[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def resident_bytes(pid):
    return int(_status_fields(pid)[21]) * os.sysconf("SC_PAGE_SIZE")


def open_descriptors(pid):
    return len(os.listdir(f"/proc/{pid}/fd"))
