"""A TCP proxy on loopback that records what passes, and cuts a connection where it is told to."""

import contextlib
import select
import socket
import socketserver
import threading

from support.network import HOST
from support.server import Server


class _Handler(socketserver.BaseRequestHandler):
    def handle(self):
        proxy, client = self.server.proxy, self.request
        with contextlib.suppress(OSError), socket.create_connection(proxy.target) as server:
            for end in client, server:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.has_answered = True
            while True:
                source = select.select([client, server], [], [])[0][0]
                if not (data := source.recv(1 << 20)):
                    return
                if source is server:
                    self.has_answered = True
                    client.sendall(data)
                elif not self.pass_on(proxy, data, server):
                    return

    def pass_on(self, proxy, data, server):
        if self.has_answered:
            proxy.flights.append(b"")
        self.has_answered = False
        proxy.flights[-1] += data
        if proxy.cut is None or proxy.cut[0] not in data:
            server.sendall(data)
            return True

        (_, reply, then), proxy.cut = proxy.cut, None
        if reply is not None:
            server.sendall(data)
            heard = b""
            while reply not in heard and (more := server.recv(1 << 20)):
                heard += more
        then()
        return False


class Proxy(Server):
    """`flights` has what a client sent between one answer and the next: one for each round trip."""

    def __init__(self, server):
        self.target, self.flights, self.cut = server.address, [], None
        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Handler)
        self._server.daemon_threads, self._server.proxy = True, self
        self.network, self.address = HOST, self._server.server_address
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def lose_request(self, text, then=lambda: None):
        """Drops the next flight that holds `text`, calls `then`, and hangs up."""
        self.cut = (text, None, then)

    def lose_reply(self, text, reply, then=lambda: None):
        """Delivers that flight, and drops the answer once `reply` is in it."""
        self.cut = (text, reply, then)

    def verbs(self):
        """The first word of each line of each flight since the last call, if it is no number."""
        flights, self.flights = self.flights, []
        words = [[line.split(" ")[0] for line in f.decode().splitlines()] for f in flights]
        return [" ".join(word for word in flight if not word.isdigit()) for flight in words]

    def close(self):
        self._server.shutdown()
        self._server.server_close()
