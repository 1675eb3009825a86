"""What the judges share. They run in a folder that tests/api/openapi/walk.cc has filled."""

import json
from pathlib import Path
from typing import Any

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
]


def load(name: str) -> Any:
    return json.loads(Path(f"{name}.json").read_text(encoding="utf-8"))


def closed(part: Any) -> Any:
    """Clients must put up with new members, but here one that is not described is a fault."""
    if isinstance(part, list):
        return [closed(item) for item in part]
    if not isinstance(part, dict):
        return part
    default = {"additionalProperties": False} if "properties" in part else {}
    return default | {key: closed(value) for key, value in part.items()}
