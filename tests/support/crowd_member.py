"""
Makes many connections from one address: crowd_member.py HOST PORT SOURCE COUNT MANNER

With the manner `hold` it prints "ready" once each has been served, and asks on each again for every
line of standard input. With `close` or `quit` it ends each connection once it has been served.
"""

import resource
import socket
import sys

BATCH = 100
FIRST_PORT = 1024
PORTS = 30000
DEADLINE_S = 60


def connect(server, source, number):
    client = socket.socket()
    client.settimeout(DEADLINE_S)
    # Naming the port spares the kernel a search that slows down as its ports fill.
    client.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    client.bind((source, FIRST_PORT + number % PORTS))
    client.setblocking(False)
    client.connect_ex(server)
    client.settimeout(DEADLINE_S)
    return client


def ask(clients, farewell=b""):
    for client in clients:
        client.sendall(b"get absent\r\n" + farewell)
    for client in clients:
        reply = client.recv(64)
        assert reply == b"END\r\n", reply
        assert not farewell or client.recv(64) == b""


def main(host, port, source, count, manner):
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    held = []
    for first in range(0, int(count), BATCH):
        numbers = range(first, min(first + BATCH, int(count)))
        batch = [connect((host, int(port)), source, number) for number in numbers]
        ask(batch, b"quit\r\n" if manner == "quit" else b"")
        if manner == "hold":
            held.append(batch)
        else:
            for client in batch:
                client.close()
    print("ready", flush=True)
    for _ in sys.stdin:
        for batch in held:
            ask(batch)
        print("ready", flush=True)


main(*sys.argv[1:])
