"""Completes FastAPI's OpenAPI document with what it cannot see: the designs, the key, the errors and headers."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi

from app.api import examples
from app.api.problems import MEDIA_TYPE, Problem
from app.api.schemas import Schema, tidy_schemas
from app.audit.documents import decision_of
from app.audit.events import Chain
from app.core.registry import DesignClass, registry
from app.services.designs.recommendations import RecommendationRequest, recommend_once
from app.services.trials.cohorts import NewCohort
from app.trial.ledger import Ledger

_REF = "#/components/schemas/{model}"
_ERRORS = {
    "400": "The body is not JSON.",
    "401": "The key is missing, unknown or revoked.",
    "403": "The key's role may not do this.",
    "404": "It does not exist, or the key is limited to other trials.",
    "409": "The request does not fit what is stored.",
    "412": "If-Match is not the trial's ETag.",
    "413": "The body is too large.",
    "415": "The body is not of a type that this route takes.",
    "422": "Bad input; `errors` lists every fault.",
    "429": "Too many requests or wrong passwords; see Retry-After.",
    "502": "The other system failed.",
    "503": "The database is unavailable; retry.",
}
_HEADERS = {
    "ETag": "The trial's revision. Send it as If-Match.",
    "Location": "Where to read what was made.",
    "Retry-After": "Seconds to wait.",
    "X-Request-ID": "Finds this request in the server's log.",
}
_WITH_ETAG = {
    *("register_trial", "get_trial", "amend_trial", "get_recommendation", "sign_decision", "review_decision"),
    *("withdraw_amendment", "put_subject", "get_subject", "remove_subject", "confirm_follow_up", "close_cohort"),
    *("report_cohort", "get_cohort", "revise_cohort", "void_cohort", "import_listing", "set_mapping", "pull_redcap"),
    "settle_doubt",
}
_WITH_LOCATION = {
    *("register_trial", "amend_trial", "report_cohort", "sign_decision", "submit_simulation", "create_webhook"),
    "review_decision",
}


def build_document(app: FastAPI, designs: Iterable[DesignClass] | None = None) -> Schema:
    """For every installed design, unless `designs` says which."""
    designs = list(registry() if designs is None else designs)
    document = get_openapi(
        title=app.title,
        version=app.version,
        description=app.description,
        routes=app.routes,
        separate_input_output_schemas=False,
    )
    schemas = document["components"]["schemas"]
    for replaced in ("HTTPValidationError", "ValidationError"):
        schemas.pop(replaced, None)
    _add_schema(schemas, "Problem", Problem.model_json_schema(ref_template=_REF))
    _describe_designs(schemas, "DesignChoice", "Design", designs)
    _describe_designs(schemas, "SimulatedDesign", "Simulated", designs)
    _add_answer_examples(schemas)
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    document["components"]["headers"] = {
        name: {"description": text, "schema": {"type": "string"}} for name, text in _HEADERS.items()
    }
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            _describe_errors(path, method, operation)
            _describe_headers(operation)
            for parameter in operation.get("parameters", ()):
                _tidy_parameter(parameter)
            if path.startswith("/v1/"):
                operation["security"] = [{"key": []}]
    tidy_schemas(document)
    return document


def _add_schema(schemas: Schema, name: str, schema: Schema) -> None:
    schemas.update(schema.pop("$defs", {}))
    schemas[name] = schema


def _describe_designs(schemas: Schema, choice: str, prefix: str, designs: Iterable[DesignClass]) -> None:
    """Replace a schema that takes any parameters with one alternative for each design."""
    mapping, common = {}, schemas[choice]
    for design in designs:
        name = prefix + design.name.title().replace("_", "")
        while name in schemas:  # A plug-in called `version` must not replace DesignVersion.
            name += "PlugIn"
        # Prefixed, so that a plug-in's inner models cannot replace another's.
        schema = design.parameter_model.model_json_schema(ref_template=_REF.format(model=name + "{model}"))
        schemas.update(
            {name + inner: value | {"title": name + inner} for inner, value in schema.pop("$defs", {}).items()}
        )
        names = [design.name, *design.aliases]
        schemas[name] = schema | {
            "title": name,
            "description": design.__doc__ or design.title,
            "properties": {**common["properties"], "name": {"type": "string", "enum": names}, **schema["properties"]},
            "required": ["name", *schema.get("required", ())],
        }
        # Tools that keep one name for each schema keep the last, which should not be an alias.
        mapping.update(dict.fromkeys(reversed(names), _REF.format(model=name)))
    schemas[choice] = {
        "title": choice,
        "description": common["description"],
        "oneOf": [{"$ref": reference} for reference in dict.fromkeys(mapping.values())],
        "discriminator": {"propertyName": "name", "mapping": mapping},
    }


def _add_answer_examples(schemas: Schema) -> None:
    """Computed, so that they cannot drift from the rules; rounded, so that they read well."""
    request = RecommendationRequest.model_validate(examples.RECOMMENDATION)
    schemas["Recommendation"]["examples"] = [_rounded(recommend_once(request).model_dump(mode="json"))]
    ledger, _ = Ledger.register(None, request.resolve())
    ledger.decide()
    ledger.report(NewCohort.model_validate(examples.COUNTS).on_the_ladder({}, ledger.history.protocol))
    event = Chain(str(examples.TRIAL["id"])).append(
        *ledger.decide(), "example", datetime(2026, 3, 2, 9, 30, tzinfo=UTC)
    )
    answer = decision_of(event).model_dump(mode="json") | {"audit_head": "0123456789abcdef" * 4}
    schemas["TrialDecision"]["examples"] = [_rounded(answer)]


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return round(value, 4) if isinstance(value, float) else value


def _describe_errors(path: str, method: str, operation: Schema) -> None:
    statuses = (
        {"401", "403", "422", "429", "503"} if path.startswith("/v1/") else {"503"} if path == "/readyz" else set()
    )
    if "{" in path:
        statuses |= {"404", "409", "422", "503"}
    parameters = {parameter["name"] for parameter in operation.get("parameters", ())}
    if "trial_id" in parameters:  # As a filter too.
        statuses.add("404")
    if method != "get":
        statuses |= {"404", "409"}
    if path.startswith("/hooks/"):
        statuses.add("429")
    if path.endswith("/pulls"):
        statuses.add("502")
    if "requestBody" in operation:
        statuses |= {"400", "413", "415"}
    if "if-match" in parameters:
        statuses.add("412")
    content = {MEDIA_TYPE: {"schema": {"$ref": _REF.format(model="Problem")}}}
    answers = operation["responses"] | {
        status: {"description": _ERRORS[status], "content": content} for status in statuses
    }
    operation["responses"] = dict(sorted(answers.items()))


def _describe_headers(operation: Schema) -> None:
    for status, answer in operation["responses"].items():
        succeeded = status.startswith("2")
        sent = {
            "ETag": succeeded and operation["operationId"] in _WITH_ETAG,
            "Location": succeeded and operation["operationId"] in _WITH_LOCATION,
            "Retry-After": status in ("429", "503"),
        }
        answer["headers"] = {
            name: {"$ref": f"#/components/headers/{name}"} for name in _HEADERS if sent.get(name, True)
        }


def _tidy_parameter(parameter: Schema) -> None:
    schema = parameter["schema"]
    # A parameter can be left out, but it cannot be null.
    if len(kinds := [kind for kind in schema.get("anyOf", ()) if kind != {"type": "null"}]) == 1:
        del schema["anyOf"]
        schema.update(kinds[0])
    if parameter["name"] == "trial_id":
        parameter["example"] = examples.TRIAL["id"]
