"""A program behind the proxy. Usage: program.py PORT

GET /zeros/N sends N bytes. Anything else is answered with its headers and its body's length.
"""

import json
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

PIECE = 1 << 16


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def answer(self) -> None:
        length = left = int(self.headers.get("Content-Length", 0))
        while left:
            left -= len(self.rfile.read(min(left, PIECE)))
        seen = {name.lower(): ", ".join(self.headers.get_all(name, [])) for name in self.headers}
        body = json.dumps(seen | {"length": length}).encode()
        zeros = int(self.path[7:]) if self.path.startswith("/zeros/") else 0
        self.send_response(200)
        self.send_header("Content-Length", str(zeros or len(body)))
        self.end_headers()
        for sent in range(0, zeros, PIECE):
            self.wfile.write(bytes(min(PIECE, zeros - sent)))
        if not zeros:
            self.wfile.write(body)

    do_GET = do_POST = do_PUT = answer


ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Handler).serve_forever()
