"""Debian's Redis in a private folder, as a peer."""

import shutil
import socket

from support.daemon import Daemon


class Redis(Daemon):
    def initialise(self):
        # The program is in redis-tools, and goes by the name that it is called with. The package
        # redis-server adds only that name, and a service that would start with the machine.
        program = shutil.which("redis-server") or shutil.which("redis-check-rdb")
        (self.folder / "redis-server").symlink_to(program)

    def command(self):
        return [self.folder / "redis-server", "--bind", self.host, "--port", self.port]

    def is_serving(self):
        try:
            with socket.create_connection(self.address, timeout=2) as connection:
                connection.sendall(b"PING\r\n")
                return connection.recv(64) == b"+PONG\r\n"
        except OSError:
            return False
