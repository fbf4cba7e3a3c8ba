"""A tiny memcached with one planted fault, for proving that a checker finds it."""

import contextlib
import socketserver
import threading

from support.network import HOST
from support.server import Server


class Honest:
    """Each fault overrides a part of this. A reply of None hangs up."""

    def __init__(self):
        self.values = {}
        self.chances = 0

    def strikes(self):
        self.chances += 1
        return self.chances % 7 == 0

    def read(self, key):
        return self.values.get(key)

    def get(self, key):
        if (value := self.read(key)) is None:
            return b"END\r\n"
        return b"VALUE %s 0 %d\r\n%s\r\nEND\r\n" % (key, len(value), value)

    def set(self, key, value):
        self.values[key] = value
        return b"STORED\r\n"

    def append(self, key, value):
        if key not in self.values:
            return b"NOT_STORED\r\n"
        self.values[key] += value
        return b"STORED\r\n"


class FlipsABit(Honest):
    def read(self, key):
        value = self.values[key]
        return value[:-1] + bytes([value[-1] ^ 1]) if self.strikes() else value


class MixesUpKeys(Honest):
    def read(self, key):
        return self.values[min(self.values) if self.strikes() else key]


class GarblesReplies(Honest):
    def get(self, key):
        return super().get(key).replace(b"END", b"EMD" if self.strikes() else b"END")


class ServesOldValues(Honest):
    def set(self, key, value):
        self.values.setdefault((key, "first"), value)
        return super().set(key, value)

    def read(self, key):
        return self.values[(key, "first") if self.strikes() else key]


class ForgetsOverwrites(Honest):
    def set(self, key, value):
        return b"STORED\r\n" if key in self.values else super().set(key, value)


class Evicts(Honest):
    def read(self, key):
        if self.strikes():
            self.values.pop(key, None)
        return super().read(key)


class DropsAppends(Honest):
    def append(self, key, value):
        return super().append(key, b"" if self.strikes() else value)


class RepeatsAppends(Honest):
    def append(self, key, value):
        return super().append(key, 2 * value if self.strikes() else value)


class KeepsWhatItRefuses(Honest):
    def set(self, key, value):
        is_new = key not in self.values
        stored = super().set(key, value)
        return stored if is_new else b"SERVER_ERROR out of memory storing object\r\n"


class Refuses(Honest):
    def set(self, key, value):
        return b"SERVER_ERROR journal full\r\n" if self.strikes() else super().set(key, value)


class HangsUp(Honest):
    """On writes, both before and after it has carried them out. That is no anomaly."""

    def append(self, key, value):
        if not self.strikes():
            return super().append(key, value)
        if self.chances % 2:
            super().append(key, value)
        return None


class NeverAnswers(Honest):
    def set(self, key, value):
        return b""


class _Handler(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def answer(self, verb, key=None, *numbers):
        if verb == b"version":
            return b"VERSION 1.6.0\r\n"
        if verb == b"quit":
            return None
        block = [self.rfile.read(int(numbers[2]) + 2)[:-2]] if numbers else []
        with self.server.lock:
            self.server.request_count += 1
            return getattr(self.server.behaviour, verb.decode())(key, *block)

    def handle(self):
        with contextlib.suppress(ConnectionError):
            for line in self.rfile:
                if not line.endswith(b"\n") or (reply := self.answer(*line.split())) is None:
                    return
                self.wfile.write(reply)


class FaultyServer(Server):
    def __init__(self, behaviour):
        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Handler)
        self._server.daemon_threads = True
        self._server.behaviour, self._server.lock = behaviour, threading.Lock()
        self._server.request_count = 0
        self.network, self.address = HOST, self._server.server_address
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    @property
    def request_count(self):
        return self._server.request_count

    def close(self):
        self._server.shutdown()
        self._server.server_close()
