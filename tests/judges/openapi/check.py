"""Has openapi-spec-validator judge the descriptions, and schemathesis the walk's exchanges."""

import base64
import json
import sys
from collections.abc import Iterator
from typing import Any
from urllib.parse import parse_qsl

import jsonschema
import requests
import schemathesis
from openapi_spec_validator import OpenAPIV31SpecValidator
from schemathesis.core.failures import FailureGroup
from strict import CHECKS, closed, load


def misfits(description: Any, schema: Any, value: Any) -> Iterator[str]:
    validator = jsonschema.Draft202012Validator(
        schema | {"components": description["components"]},
        format_checker=jsonschema.Draft202012Validator.FORMAT_CHECKER,
    )
    for error in validator.iter_errors(value):
        yield f"{error.json_path}: {error.message}"


def example_faults(description: Any, part: Any) -> Iterator[str]:
    if isinstance(part, dict):
        for example in part.get("examples", []):
            yield from misfits(description, part, example)
        if "example" in part:
            yield from misfits(description, part["schema"], part["example"])
        part = list(part.values())
    if isinstance(part, list):
        for member in part:
            yield from example_faults(description, member)


def request_faults(description: Any, exchange: Any) -> Iterator[str]:
    operation = description["paths"][exchange["path"]][exchange["method"].lower()]
    names = {parameter["name"] for parameter in operation.get("parameters", [])} | {"Accept"}
    for name, _ in parse_qsl(exchange["query"]) + exchange["headers"]:
        if name not in names:
            yield f"{name} is not described"
    if isinstance(exchange["body"], dict):
        schema = operation["requestBody"]["content"]["application/json"]["schema"]
        yield from misfits(description, schema, exchange["body"])


def answer_faults(api: Any, exchange: Any) -> Iterator[str]:
    case = api[exchange["path"]][exchange["method"]].Case(path_parameters=exchange["ids"])
    response = schemathesis.Response(
        status_code=exchange["status"],
        headers={name: [value] for name, value in exchange["answer_headers"]},
        content=base64.b64decode(exchange["answer"]),
        request=requests.Request(exchange["method"], "http://127.0.0.1").prepare(),
        elapsed=0,
        verify=True,
    )
    try:
        case.validate_response(response, checks=schemathesis.checks.CHECKS.get_by_names(CHECKS))
    except FailureGroup as group:
        for failure in group.exceptions:
            yield f"{failure.title}: {failure.message[:600]}"


def faults(listener: str) -> Iterator[str]:
    for error in OpenAPIV31SpecValidator(load(listener)).iter_errors():
        yield str(error)[:600]
    description = closed(load(listener))
    for fault in example_faults(description, description):
        yield f"an example: {fault}"
    api = schemathesis.openapi.from_dict(description)
    for exchange in load("walk")["exchanges"]:
        if exchange["listener"] == listener:
            for fault in (*request_faults(description, exchange), *answer_faults(api, exchange)):
                yield f"{exchange['method']} {exchange['path']} {exchange['status']}: {fault}"


def entry_faults() -> Iterator[str]:
    """Every entry of the log, of whatever kind, must fit the schema that it names."""
    answers = {
        exchange["path"]: base64.b64decode(exchange["answer"])
        for exchange in load("walk")["exchanges"]
        if not exchange["query"]
    }
    validator = jsonschema.Draft7Validator(json.loads(answers["/v1/log/schema/{version}"]))
    for entry in json.loads(answers["/v1/log/entries"])["entries"]:
        payload = entry["log_entry"]["payload"]
        if entry["log_entry"]["schemaVersion"] != "V1" or not validator.is_valid(payload):
            yield f"entry {entry['sequence_number']} does not fit the schema V1"
        del payload["producer"]["event"]["raId"]
        if validator.is_valid(payload):
            yield f"the schema V1 takes entry {entry['sequence_number']} without its raId"


if __name__ == "__main__":
    schemathesis.checks.load_all_checks()
    found = [f"{name}: {fault}" for name in ("api", "public", "internal") for fault in faults(name)]
    sys.exit("\n".join([*found, *entry_faults()]) or None)
