"""A client on a bare socket, for tests that care about each byte."""

import socket

from support.network import HOST
from support.process import DEADLINE_S


def to_bytes(text):
    return text if isinstance(text, bytes) else str(text).encode()


class Client:
    """Takes str or bytes, and returns bytes. A server that hangs up raises ConnectionError."""

    def __init__(self, address, network=HOST, timeout=DEADLINE_S, receive_buffer=None, tls=None):
        """`address` is (host, port), or the path of a Unix socket. `tls` is an SSLContext."""
        if isinstance(address, tuple):
            self.socket = network.socket(socket.AF_INET6 if ":" in address[0] else socket.AF_INET)
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        else:
            self.socket, address = network.socket(socket.AF_UNIX), str(address)
        if receive_buffer:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
        self.socket.settimeout(timeout)
        self._received = bytearray()
        try:
            self.socket.connect(address)
            if tls:
                self.socket = tls.wrap_socket(
                    self.socket, server_hostname=address[0], suppress_ragged_eofs=False
                )
        except OSError:
            self.socket.close()
            raise

    def send(self, request):
        self.socket.sendall(to_bytes(request))

    def _receive(self):
        more = self.socket.recv(1 << 18)
        if not more:
            raise ConnectionError(f"the server hung up after {bytes(self._received[-200:])}")
        self._received += more

    def read(self, length):
        while len(self._received) < length:
            self._receive()
        taken = bytes(self._received[:length])
        del self._received[:length]
        return taken

    def read_until(self, ending):
        """Includes the ending."""
        while (at := self._received.find(ending)) < 0:
            self._receive()
        return self.read(at + len(ending))

    def read_line(self):
        """Leaves out the line's end."""
        return self.read_until(b"\r\n")[:-2]

    def read_to_end(self):
        """All that comes before an orderly close. A reset raises ConnectionResetError."""
        while more := self.socket.recv(1 << 18):
            self._received += more
        return self.read(len(self._received))

    def read_values(self):
        """The reply to a retrieval, as {key: value}."""
        values = {}
        while (line := self.read_line()) != b"END":
            assert line.startswith(b"VALUE "), line
            _, key, _, length, *_ = line.split()
            values[key] = self.read(int(length))
            assert self.read(2) == b"\r\n"
        return values

    def ask(self, line):
        """Sends one line, and returns the first line of the reply."""
        self.send(to_bytes(line) + b"\r\n")
        return self.read_line()

    def expect(self, request, reply):
        """Sends the request as it is, and asserts that just these bytes come next."""
        self.send(request)
        for line in to_bytes(reply).splitlines(keepends=True):
            received = self.read_until(b"\n") if line.endswith(b"\n") else self.read(len(line))
            assert received == line

    def store(self, verb, key, value, flags=0, exptime=0):
        """Returns the reply's line, such as b"STORED"."""
        value = to_bytes(value)
        head = b"%s %s %d %d %d" % (to_bytes(verb), to_bytes(key), flags, exptime, len(value))
        return self.ask(head + b"\r\n" + value)

    def set(self, key, value, flags=0, exptime=0):
        return self.store("set", key, value, flags, exptime)

    def get(self, key):
        """Returns the value, or None."""
        self.send(b"get %s\r\n" % to_bytes(key))
        return self.read_values().get(to_bytes(key))

    def stats(self, group=""):
        """Returns {name: value}, with whole numbers as int and the rest as str."""
        self.send(f"stats {group}".strip() + "\r\n")
        stats = {}
        while (line := self.read_line()) != b"END":
            assert line.startswith(b"STAT "), line
            name, _, value = line.decode().removeprefix("STAT ").partition(" ")
            stats[name] = int(value) if value.isdigit() else value
        return stats

    def close(self):
        self.socket.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
