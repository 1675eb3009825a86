"""Both ends of a WebSocket. Usage: sockets.py serve PORT | sockets.py call URL"""

import os
import sys

from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect
from websockets.sync.server import ServerConnection, serve


def echo(socket: ServerConnection) -> None:
    socket.send(socket.request.headers["X-ANS-Name"])
    for message in socket:
        socket.send(message)


def call(url: str) -> None:
    """Prints its name as the server has it, echoes much, and then waits to be cut off."""
    with connect(url, max_size=None, proxy=None, ping_interval=None) as socket:
        name = socket.recv()
        for size in (1, 70_000, 3_000_000):
            message = os.urandom(size)
            socket.send(message)
            if socket.recv() != message:
                sys.exit("the echo differs")
        print(name, flush=True)
        try:
            socket.recv()
        except ConnectionClosed:
            print("closed")


if sys.argv[1] == "serve":
    with serve(echo, "127.0.0.1", int(sys.argv[2]), max_size=None, ping_interval=None) as server:
        server.serve_forever()
else:
    call(sys.argv[2])
