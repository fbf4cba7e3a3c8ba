"""More connections to a server on a wire than one process may have open."""

import subprocess
import sys
from pathlib import Path

HELD_BY_MEMBER = 4000


class Crowd:
    """
    Every connection has been served once when this returns. `manner` is `hold` to keep them open,
    `close` for the client to close each, or `quit` for the server to.
    """

    def __init__(self, server, count, manner="hold"):
        self._members = []
        share = HELD_BY_MEMBER if manner == "hold" else count
        try:
            for first in range(0, count, share):
                self._add_member(server, min(share, count - first), manner)
        except BaseException:
            self.close()
            raise

    def _add_member(self, server, count, manner):
        wire = server.network
        source = f"192.0.2.{100 + len(self._members)}"
        wire.run("ip", "address", "replace", f"{source}/24", "dev", wire.KERNEL_END)
        script = Path(__file__).with_name("crowd_member.py")
        command = wire.command(sys.executable, "-I", script, *server.address, source, count, manner)
        member = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self._members.append(member)
        assert member.stdout.readline() == b"ready\n"

    def ask_again(self):
        for member in self._members:
            member.stdin.write(b"\n")
            assert member.stdout.readline() == b"ready\n"

    def close(self):
        for member in self._members:
            member.kill()
            member.communicate()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
