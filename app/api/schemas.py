"""Makes the OpenAPI document's schemas fit for generating clients."""

import re
from collections.abc import Iterator
from typing import Any

Schema = dict[str, Any]

_REFERENCE = "#/components/schemas/"
# A class is named for its module, but a client sees them all in one namespace.
_PUBLIC_NAMES = {
    "Delivery": "WebhookDelivery",
    "Event": "AuditEvent",
    "Failure": "VerificationFailure",
    "Figures": "SimulationFigures",
    "Metrics_Spread_": "SummaryMetrics",
    "Metrics_float_": "ScenarioMetrics",
    "Placement": "SubjectPlacement",
    "Results": "SimulationResults",
    "Source": "ImportSource",
    "Timing": "SimulationTiming",
}


def tidy_schemas(document: Schema) -> None:
    _open_answers(document)
    for node in _objects(document):
        if str(node.get("$ref")).startswith(_REFERENCE):
            node["$ref"] = _REFERENCE + _public_name(node["$ref"].removeprefix(_REFERENCE))
        # Many generators know no tuples.
        if (parts := node.get("prefixItems")) and all(part == parts[0] for part in parts):
            node["items"] = node.pop("prefixItems")[0]
    renamed = {_public_name(name): schema for name, schema in document["components"]["schemas"].items()}
    document["components"]["schemas"] = {name: renamed[name] | {"title": name} for name in sorted(renamed)}


def _public_name(name: str) -> str:
    if page := re.fullmatch(r"Page_(\w+)_", name):
        return _public_name(page[1]) + "Page"
    return _PUBLIC_NAMES.get(name, name)


def _objects(value: Any) -> Iterator[Schema]:
    if isinstance(value, dict):
        yield value
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from _objects(item)


def _open_answers(document: Schema) -> None:
    """Requests refuse unknown fields, but a client must not: a later release may add to an answer."""
    schemas = document["components"]["schemas"]
    pending = [each.get("requestBody") for methods in document["paths"].values() for each in methods.values()]
    in_requests = set()
    while pending:
        for node in _objects(pending.pop()):
            if (name := str(node.get("$ref")).removeprefix(_REFERENCE)) in schemas and name not in in_requests:
                in_requests.add(name)
                pending.append(schemas[name])
    for name in schemas.keys() - in_requests:
        if schemas[name].get("additionalProperties") is False:
            del schemas[name]["additionalProperties"]
