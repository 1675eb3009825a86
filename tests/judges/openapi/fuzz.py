"""Usage: python -m fuzz LISTENER [OPTION...]

Runs schemathesis on a listener. Generated requests alone would seldom get past a 401 or a 404, so
they are given real credentials, and in turn the ids and members of a call that succeeded.
"""

import base64
import hashlib
import json
import secrets
import subprocess
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, unquote

import schemathesis
from schemathesis.cli import schemathesis as command_line
from strict import CHECKS, closed, load

LISTENER = sys.argv[1]
WALK = load("walk")
GOOD = defaultdict(list)
for exchange in WALK["exchanges"]:
    if exchange["listener"] == LISTENER and exchange["status"] < 300:
        GOOD[f"{exchange['method']} {exchange['path']}"].append(exchange)
KEYS_IN_USE = [bearer.split(":")[0] for bearer in WALK["bearers"].values()]
turns: Counter[str] = Counter()


def sign_as_agent(request: Any) -> Any:
    body = request.body.encode() if isinstance(request.body, str) else request.body or b""
    agent, now, nonce = WALK["agent_id"], str(int(time.time())), secrets.token_hex(8)
    lines = [agent, request.method, request.path_url, now, nonce, hashlib.sha256(body).hexdigest()]
    Path("signed.txt").write_text("\n".join(["ans-agent-request-v1", *lines]))
    signature = subprocess.check_output(
        ["openssl", "pkeyutl", "-sign", "-rawin", "-inkey", "agent.key", "-in", "signed.txt"]
    )
    request.headers["X-Agent-Id"] = agent
    request.headers["X-Agent-Timestamp"] = now
    request.headers["X-Agent-Nonce"] = nonce
    request.headers["X-Agent-Signature"] = base64.b64encode(signature).decode()
    return request


def credentials(requirement: dict[str, Any]) -> Any:
    def add_bearer(request: Any) -> Any:
        for scheme in requirement:
            request.headers["Authorization"] = "Bearer " + WALK["bearers"][scheme]
        return request

    return sign_as_agent if "agentId" in requirement else add_bearer


def graft(good: Any, generated: Any, turn: int) -> Any:
    """The good value with one generated member, however deep."""
    if not (isinstance(good, dict) and isinstance(generated, dict)):
        return generated
    if not generated:
        return good
    name = list(generated)[turn % len(generated)]
    return good | {name: graft(good.get(name), generated[name], turn // len(generated))}


@schemathesis.hook  # type: ignore[untyped-decorator]
def before_call(context: Any, case: Any, kwargs: dict[str, Any]) -> None:
    label = case.operation.label
    turn = turns[label]
    turns[label] += 1
    if security := case.operation.definition.raw["security"]:
        kwargs["auth"] = credentials(security[turn // 3 % len(security)])
    if GOOD[label] and turn % 3 < 2:
        good = GOOD[label][turn // 3 % len(GOOD[label])]
        case.path_parameters = {name: unquote(value) for name, value in good["ids"].items()}
        if turn % 3 == 0:
            query = dict(parse_qsl(good["query"]))
            case.query = graft(query, case.query or {}, turn // 3) if turn else query
            if isinstance(good["body"], dict):
                case.body = graft(good["body"], case.body, turn // 3) if turn else good["body"]
                case.media_type = "application/json"
    # Neither wait for minutes, nor lock ourselves out with an id that a list gave away.
    if case.query and "after" in case.query:
        case.query.pop("wait", None)
    if "/api-keys/" in label and case.path_parameters.get("id") in KEYS_IN_USE:
        case.path_parameters = dict(GOOD[label][0]["ids"])


@schemathesis.hook  # type: ignore[untyped-decorator]
def after_call(context: Any, case: Any, response: Any) -> None:
    with open("answers.txt", "a") as answers:
        print(response.status_code, LISTENER, case.operation.label, file=answers)


if __name__ == "__main__":
    schemathesis.serializer.alias("application/ocsp-request", "application/octet-stream")
    Path("closed.json").write_text(json.dumps(closed(load(LISTENER))))
    configuration = Path(__file__).with_name("schemathesis.toml")
    command_line(
        [f"--config-file={configuration}", "run", "closed.json", f"--checks={','.join(CHECKS)}"]
        + sys.argv[2:]
    )
