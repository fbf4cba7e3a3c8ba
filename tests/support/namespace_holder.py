"""
Keeps a network namespace alive until its standard input closes, and makes sockets in it on
request. A socket stays in the namespace where it was made, so a test can use it from outside.
"""

import socket

parent = socket.socket(fileno=0)
parent.send(b"ready")
while request := parent.recv(64):
    try:
        with socket.socket(*map(int, request.split())) as made:
            socket.send_fds(parent, [b"made"], [made.fileno()])
    except OSError as error:
        parent.send(str(error).encode())
