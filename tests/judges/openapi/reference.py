"""Judges the walk's answers by the reference server's descriptions, in the folder that is named."""

import base64
import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from openapi_schema_validator import OAS30Validator
from strict import load

AGENT = "/v2/ans/agents/{}"
RENEWAL = AGENT + "/certificates/server/renewal"
# By file: what its paths are relative to, and those of them that we follow.
FOLLOWED = {
    "api-spec-finder-v1.yaml": ("/v1", {"/v1/search", "/v1/explore"}),
    "api-spec-v2.yaml": (
        "/v2",
        {AGENT + "/catalog-entry", AGENT + "/ai-catalog", RENEWAL, RENEWAL + "/verify-acme"},
    ),
    "api-spec-tl-v2.yaml": (
        "",
        {"/v2/admin/health", "/v2/admin/ready", "/internal/v1/producer-keys/ra/{}"},
    ),
}


def unnamed(path: str) -> str:
    return re.sub(r"\{\w+\}", "{}", path)


def answer_faults(description: Any, operation: Any, exchange: Any) -> Iterator[str]:
    response = operation["responses"].get(str(exchange["status"]))
    if response is None:
        yield "the status is not described"
    elif "content" in response:
        content_type = dict(exchange["answer_headers"])["Content-Type"]
        schema = response["content"][content_type]["schema"]
        validator = OAS30Validator(schema | {"components": description["components"]})
        for error in validator.iter_errors(json.loads(base64.b64decode(exchange["answer"]))):
            yield f"{error.json_path}: {error.message}"


def faults(file: Path, prefix: str, followed: set[str]) -> Iterator[str]:
    description = yaml.safe_load(file.read_text(encoding="utf-8"))
    paths = {unnamed(prefix + path): methods for path, methods in description["paths"].items()}
    judged = set()
    for exchange in load("walk")["exchanges"]:
        path = unnamed(exchange["path"])
        if path in followed:
            judged.add(path)
            operation = paths[path][exchange["method"].lower()]
            for fault in answer_faults(description, operation, exchange):
                yield f"{exchange['method']} {path} {exchange['status']}: {fault}"
    for path in followed - judged:
        yield f"{path} was not called"


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    found = [fault for name, what in FOLLOWED.items() for fault in faults(folder / name, *what)]
    sys.exit("\n".join(found) or None)
