"""A TCP proxy on loopback that records what passes, and cuts a connection where it is told to."""

import contextlib
import select
import socket
import socketserver
import threading
import weakref

from support.network import HOST
from support.server import Server


class _Handler(socketserver.BaseRequestHandler):
    def handle(self):
        proxy, client = self.server.proxy, self.request
        with contextlib.suppress(OSError), socket.create_connection(proxy.target) as server:
            for end in client, server:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.has_answered = True
            with proxy.lock:
                proxy.clients.add(client)
            while not proxy.is_down:
                source = select.select([client, server], [], [])[0][0]
                if not (data := source.recv(1 << 20)):
                    return
                if source is server:
                    self.has_answered = True
                    client.sendall(data)
                elif not self.pass_on(proxy, data, server):
                    return

    def pass_on(self, proxy, data, server):
        with proxy.lock:
            if self.has_answered:
                proxy.flights.append(b"")
            self.has_answered = False
            proxy.flights[-1] += data
            act = None
            if proxy.cut is not None and proxy.cut[0](data):
                (_, act), proxy.cut = proxy.cut, None
        if act is None:
            server.sendall(data)
        return act is None or act(data, self.request, server)


def _matcher(text):
    return text if callable(text) else lambda data: text in data


def _hang_up(client):
    with contextlib.suppress(OSError):
        client.shutdown(socket.SHUT_RDWR)


def _deliver(data, server, reply):
    server.sendall(data)
    heard = b""
    while (not heard or reply not in heard) and (more := server.recv(1 << 20)):
        heard += more


class Proxy(Server):
    """
    `flights` has what a client sent between one answer and the next: one for each round trip.

    One fault at a time waits in `cut` for the next flight that holds a `text`, or for which `text`
    is a function that returns true.
    """

    def __init__(self, server):
        self.target, self.flights, self.cut = server.address, [], None
        self.lock, self.clients, self.is_down = threading.Lock(), weakref.WeakSet(), False
        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Handler)
        self._server.daemon_threads, self._server.proxy = True, self
        self.network, self.address = HOST, self._server.server_address
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def lose_request(self, text, then=lambda: None):
        """Drops that flight, calls `then`, and hangs up."""

        def act(*_):
            then()

        self.cut = (_matcher(text), act)

    def lose_reply(self, text, reply=b"", then=lambda: None):
        """Delivers that flight, and drops the answer once `reply` is in it."""

        def act(data, _, server):
            _deliver(data, server, reply)
            then()

        self.cut = (_matcher(text), act)

    def deliver_late(self, text, wait, then):
        """Hangs up on the client alone, and delivers that flight between `wait` and `then`."""

        def act(data, client, server):
            _hang_up(client)
            try:
                wait()
                _deliver(data, server, b"")
            finally:
                then()

        self.cut = (_matcher(text), act)

    def delay(self, text, wait):
        """Passes that flight on once `wait` has returned."""

        def act(data, _, server):
            wait()
            server.sendall(data)
            return True

        self.cut = (_matcher(text), act)

    @contextlib.contextmanager
    def down(self):
        """Hangs up on every client, old or new."""
        self.is_down = True
        with self.lock:
            for client in self.clients:
                _hang_up(client)
        yield
        self.is_down = False

    def verbs(self):
        """The first word of each line of each flight since the last call, if it is no number."""
        flights, self.flights = self.flights, []
        words = [[line.split(" ")[0] for line in f.decode().splitlines()] for f in flights]
        return [" ".join(word for word in flight if not word.isdigit()) for flight in words]

    def close(self):
        self._server.shutdown()
        self._server.server_close()
