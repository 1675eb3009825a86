"""A DNS host on loopback. domainconnectzone checks signatures and applies templates; Knot serves.

Usage: domain_connect.py SETTINGS_JSON. Its customer says yes to every page that is opened.
"""

import json
import secrets
import ssl
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

import dns.resolver
from domainconnectzone import DomainConnect, InvalidSignature
from domainconnectzone.qsutil import qsfilter

Record = dict[str, Any]
Parameters = dict[str, str]
Answer = tuple[int, Any]

SETTINGS = json.loads(sys.argv[1])
ZONE: str = SETTINGS["zone"]
URL = f"https://127.0.0.1:{SETTINGS['port']}"
TEMPLATE = DomainConnect(template=SETTINGS["template"])
PROVIDER = f"/v2/domainTemplates/providers/{TEMPLATE.provider_id}"
SERVICE = f"{PROVIDER}/services/{TEMPLATE.service_id}"


class DnsHost:
    def __init__(self) -> None:
        self.records: list[Record] = []
        # Each code and token, with the host that its consent is for.
        self.codes: dict[str, str] = {}
        self.access_tokens: dict[str, str] = {}
        self.refresh_tokens: dict[str, str] = {}
        self.reverts = True

    def serve(self, records: list[Record]) -> None:
        def lines(verb: str, some: list[Record]) -> list[str]:
            return [
                f"{verb} {each['name']}.{ZONE}. {each['ttl']} TXT {json.dumps(each['data'])}"
                for each in some
            ]

        gone = [each for each in self.records if each not in records]
        new = [each for each in records if each not in self.records]
        script = [f"server 127.0.0.1 {SETTINGS['dns_port']}", f"zone {ZONE}."]
        script += [*lines("del", gone), *lines("add", new), "send\n"]
        command = ["knsupdate", "-v", "-y", SETTINGS["tsig"]]
        subprocess.run(command, input="\n".join(script), text=True, check=True)
        self.records = records

    def apply(self, given: Parameters, **signature: Any) -> Answer:
        try:
            _, _, records = TEMPLATE.apply_template(
                [dict(each) for each in self.records],
                given["domain"],
                given.get("host", ""),
                given,
                group_ids=given["groupId"].split(","),
                multi_aware=True,
                unique_id=given.get("instanceId"),
                **signature,
            )
        except InvalidSignature as error:
            return 400, {"message": str(error)}
        self.serve(records)
        return 204, None

    def revert(self, given: Parameters) -> Answer:
        if not self.reverts:
            return 501, None
        self.serve([each for each in self.records if each["_dc"]["id"] != given["instanceId"]])
        return 204, None

    def consent(self, given: Parameters) -> Answer:
        if given["scope"] != TEMPLATE.service_id or given["domain"] != ZONE:
            return 400, {"error": "invalid_scope"}
        code = secrets.token_hex()
        self.codes[code] = given.get("host", "")
        return 302, given["redirect_uri"] + "?" + urlencode({"code": code, "state": given["state"]})

    def token(self, given: Parameters) -> Answer:
        if given["client_secret"] != SETTINGS["client_secret"]:
            return 401, {"error": "invalid_client"}
        if given["grant_type"] == "authorization_code":
            host = self.codes.pop(given["code"], None)
        else:
            host = self.refresh_tokens.pop(given["refresh_token"], None)
        if host is None:
            return 400, {"error": "invalid_grant"}
        access, refresh = "access-" + secrets.token_hex(), "refresh-" + secrets.token_hex()
        self.access_tokens[access] = self.refresh_tokens[refresh] = host
        return 200, {"access_token": access, "refresh_token": refresh, "expires_in": 3600}

    def control(self, what: str) -> Answer:
        if what in ("expire", "withdraw"):
            self.access_tokens.clear()
        if what == "withdraw":
            self.refresh_tokens.clear()
        if what == "forget-records":
            self.serve([])
        self.reverts = self.reverts and what != "no-revert"
        return 204, None

    def get(self, path: str, query: str) -> Answer:
        given = dict(parse_qsl(query))
        if path == f"/v2/{ZONE}/settings":
            urls = dict.fromkeys(("urlAPI", "urlSyncUX", "urlAsyncUX"), URL)
            return 200, {"providerId": "dns.test", "providerName": "Loopback DNS", **urls}
        if path == SERVICE:
            return 200, {"version": 1}
        if path == f"{SERVICE}/apply":
            signed = qsfilter(query, ["sig", "key"])
            return self.apply(given, qs=signed, sig=given.get("sig"), key=given.get("key"))
        return self.consent(given) if path == PROVIDER else (404, None)

    def post(self, path: str, given: Parameters, bearer: str) -> Answer:
        if path == "/v2/oauth/access_token":
            return self.token(given)
        if path.startswith("/control/"):
            return self.control(path.removeprefix("/control/"))
        if self.access_tokens.get(bearer) != given.get("host", ""):
            return 401, None
        if path == f"{SERVICE}/apply":
            return self.apply(given, ignore_signature=True)
        return self.revert(given) if path == f"{SERVICE}/revert" else (404, None)


HOST = DnsHost()
TURN = threading.Lock()


class Handler(BaseHTTPRequestHandler):
    def reply(self, status: int, content: Any) -> None:
        body = b"" if content is None else json.dumps(content).encode()
        self.send_response(status)
        if status == 302:
            self.send_header("Location", content)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self) -> None:
        url = urlsplit(self.path)
        with TURN:
            self.reply(*HOST.get(url.path, url.query))

    def do_POST(self) -> None:
        url = urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", "0")))
        given = dict(parse_qsl(url.query)) | json.loads(body or "{}")
        bearer = self.headers.get("Authorization", "").removeprefix("Bearer ")
        with TURN:
            self.reply(*HOST.post(url.path, given, bearer))


def main() -> None:
    # The library looks up the key of a link, and must not use the machine's resolvers.
    resolver = dns.resolver.Resolver(configure=False)
    resolver.nameservers, resolver.port = ["127.0.0.1"], SETTINGS["dns_port"]
    dns.resolver.default_resolver = resolver
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(SETTINGS["certificate"], SETTINGS["key"])
    server = ThreadingHTTPServer(("127.0.0.1", SETTINGS["port"]), Handler)
    server.socket = tls.wrap_socket(server.socket, server_side=True)
    server.serve_forever()


main()
