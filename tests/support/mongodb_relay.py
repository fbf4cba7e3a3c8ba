"""A relay on loopback that knows MongoDB's messages, and lets a test decide each write's fate."""

import contextlib
import socket
import socketserver
import struct
import threading

import bson

from support.network import HOST
from support.server import Server

OP_MSG = 2013
WRITES = {"insert", "update", "delete", "commitTransaction"}


def _receive(end, length):
    data = b""
    while len(data) < length:
        if not (more := end.recv(length - len(data))):
            raise ConnectionError("it hung up")
        data += more
    return data


def _message(end):
    head = _receive(end, 4)
    return head + _receive(end, int.from_bytes(head, "little") - 4)


def _command(message):
    """The body follows a header of 16 bytes, 4 of flags, and a section's kind."""
    opcode, _, _, length = struct.unpack_from("<iIBi", message, 12)
    return bson.decode(message[21 : 21 + length]) if opcode == OP_MSG else {"handshake": 1}


class Exchange:
    """A command that the relay holds."""

    def __init__(self, message, client, server):
        self.command = _command(message)
        self.verb, self.target = next(iter(self.command.items()))
        self._message, self._client, self._server = message, client, server

    def deliver(self):
        """Returns the server's reply, which the client does not get."""
        self._server.sendall(self._message)
        return _message(self._server)

    def hang_up_on_client(self):
        self._client.shutdown(socket.SHUT_RDWR)


class _Handler(socketserver.BaseRequestHandler):
    def handle(self):
        relay, client = self.server.relay, self.request
        with contextlib.suppress(OSError), socket.create_connection(relay.target) as server:
            for end in client, server:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                exchange = Exchange(_message(client), client, server)
                if fault := relay.note(exchange):
                    fault(exchange)
                    return
                client.sendall(exchange.deliver())


class Relay(Server):
    """`exchanges` has all that were seen since arm() was called."""

    def __init__(self, server):
        self.target, self._lock = server.address, threading.Lock()
        self.arm({})
        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Handler)
        self._server.daemon_threads, self._server.relay = True, self
        self.network, self.address = HOST, self._server.server_address
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def arm(self, faults):
        """
        {n: fault}: the nth write from now, counting from 0, is given to fault(exchange) instead of
        the server. Its connection ends when that returns.
        """
        with self._lock:
            self.faults, self.exchanges, self.writes = dict(faults), [], []

    def note(self, exchange):
        with self._lock:
            self.exchanges.append(exchange)
            if exchange.verb not in WRITES:
                return None
            self.writes.append(exchange)
            return self.faults.pop(len(self.writes) - 1, None)

    def close(self):
        self._server.shutdown()
        self._server.server_close()
