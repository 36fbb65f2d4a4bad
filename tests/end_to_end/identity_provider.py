"""An OpenID Connect provider on loopback that signs in one person without asking."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlencode, urlsplit

PERSON = {
    "sub": "1",
    "preferred_username": "scholar",
    "email": "s@example.org",
    "email_verified": True,
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url, here = urlsplit(self.path), f"http://127.0.0.1:{self.server.server_port}"
        if url.path == "/authorization":
            asked = {name: values[0] for name, values in parse_qs(url.query).items()}
            back = urlencode({"code": "granted", "state": asked["state"]})
            self.send_response(302)
            self.send_header("Location", f"{asked['redirect_uri']}?{back}")
            self.end_headers()
        elif url.path == "/userinfo":
            self.answer(PERSON if self.headers["Authorization"] == "Bearer good" else {})
        else:
            names = ("authorization", "token", "userinfo")
            self.answer({"issuer": here} | {f"{name}_endpoint": f"{here}/{name}" for name in names})

    def do_POST(self):
        sent = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        good = sent["code"] == ["granted"] and "code_verifier" in sent
        self.answer({"access_token": "good" if good else "bad", "token_type": "Bearer"})

    def answer(self, value):
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(value).encode())

    def log_message(self, *_):
        pass


@contextmanager
def identity_provider():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
