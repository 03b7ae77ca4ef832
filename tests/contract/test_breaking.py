"""The check for breaking changes, on edited copies of the released document."""

import pytest

from tests.contract.breaking import breaking_changes
from tests.contract.document import read

GONE = object()
TEXT, NULL = {"type": "string"}, {"type": "null"}
LIST, REGISTER = ("paths", "/v1/trials", "get"), ("paths", "/v1/trials", "post")
VOID = ("paths", "/v1/trials/{trial_id}/cohorts/{number}", "delete")
TABLE = ("paths", "/v1/trials/{trial_id}/decision-table", "get")


def schema(name, *rest):
    return ("components", "schemas", name, *rest)


def field(name, field_name, *rest):
    return schema(name, "properties", field_name, *rest)


def adding(item):
    return lambda items: [*items, item]


def without(item):
    return lambda items: [each for each in items if each != item]


def changes(place, value):
    edited = parent = read()
    for step in place[:-1]:
        parent = parent[step]
    if value is GONE:
        del parent[place[-1]]
    else:
        parent[place[-1]] = value(parent[place[-1]]) if callable(value) else value
    assert edited != read()
    return breaking_changes(read(), edited)


BREAKING = [
    (("paths", "/healthz"), GONE, "GET /healthz: the route was removed"),
    (LIST, GONE, "GET /v1/trials: the route was removed"),
    ((*LIST, "operationId"), "trials", "the operationId changed"),
    (("paths", "/healthz", "get", "security"), [{"key": []}], "needs other credentials"),
    ((*LIST, "parameters", 0), GONE, "status: the parameter was removed"),
    ((*LIST, "parameters", 0, "required"), True, "status: it is newly required"),
    ((*LIST, "parameters"), adding({"name": "x", "in": "query", "required": True}), "x: it is newly required"),
    ((*LIST, "parameters", 0, "schema", "enum"), without("waiting"), "waiting is no longer accepted"),
    ((*LIST, "parameters", 2, "schema", "maximum"), 999, "limit: the bounds on its value narrowed"),
    ((*VOID, "requestBody", "required"), True, "body: it is newly required"),
    ((*VOID, "requestBody"), GONE, "body: application/json was removed"),
    ((*REGISTER, "responses", "201"), GONE, "201: the status was removed"),
    ((*REGISTER, "responses", "201", "headers", "ETag"), GONE, "the header ETag was removed"),
    ((*TABLE, "responses", "200", "content", "text/csv"), GONE, "text/csv was removed"),
    (field("NewTrial", "title"), GONE, "body/title: the field was removed"),
    (schema("NewTrial", "required"), adding("title"), "body/title: it is newly required"),
    (field("NewTrial", "title", "anyOf"), without(NULL), "null is no longer accepted"),
    (field("NewTrial", "title", "anyOf", 0, "maxLength"), 10, "bounds on its length narrowed"),
    (field("NewTrial", "title", "anyOf", 0, "enum"), ["A"], "any other value is no longer accepted"),
    (field("NewTrial", "id", "pattern"), "^[A-Z]+$", "the pattern changed"),
    (field("NewTrial", "cohort_size", "default"), 4, "the default changed"),
    (field("NewTrial", "doses", "minItems"), 2, "bounds on its number of items narrowed"),
    (field("NewCohort", "number", "exclusiveMinimum"), 1, "number: the bounds on its value narrowed"),
    (field("Dose", "amount", "type"), "integer", "doses/*/amount: number is no longer accepted"),
    (field("Subject", "outcome", "enum"), without("pending"), "subjects/*/outcome: pending is no longer accepted"),
    (schema("DesignChange", "additionalProperties"), False, "other fields are no longer accepted"),
    (schema("DesignChoice", "oneOf"), without({"$ref": "#/components/schemas/DesignCcd"}), "ccd is no longer accepted"),
    (field("DesignMtpi2", "name", "enum"), without("keyboard"), "keyboard is no longer accepted"),
    (field("DesignBoin", "phi_e"), GONE, "body/design/phi_e: the field was removed"),
    (field("TrialDecision", "mtd"), GONE, "201/mtd: the field was removed"),
    (field("Problem", "code"), GONE, "422/code: the field was removed"),
    (field("Pathway", "dlts"), GONE, "pathways/*/dlts: the field was removed"),
    (schema("DoseSummary", "required"), without("level"), "doses/*/level: it became optional"),
    (field("Trial", "revision", "type"), "number", "may now be number"),
    (field("Trial", "id"), {"anyOf": [TEXT, NULL]}, "may now be null"),
    (field("Trial", "id"), {}, "may now be anything"),
    (field("Trial", "created_at", "format"), GONE, "the format changed"),
    (field("ImportResult", "columns", "additionalProperties"), {"type": "integer"}, "columns/*: the type changed"),
]
HARMLESS = [
    (("info", "version"), "99"),
    (("paths", "/new"), {"get": {"operationId": "new", "responses": {}}}),
    ((*LIST, "description"), "Other words."),
    ((*LIST, "parameters"), adding({"name": "x", "in": "query", "schema": TEXT})),
    ((*LIST, "parameters", 2, "schema", "maximum"), 2000),
    ((*LIST, "responses", "403"), GONE),
    (field("NewTrial", "sponsor"), TEXT),
    (schema("NewTrial", "required"), without("target")),
    (field("NewTrial", "id", "pattern"), GONE),
    (field("NewCohort", "number", "type"), "number"),
    (field("Subject", "outcome", "enum"), adding("withdrawn")),
    (schema("DesignChoice", "oneOf"), adding({"type": "object", "properties": {"name": {"enum": ["new"]}}})),
    (field("Trial", "sponsor"), TEXT),
    (field("Trial", "title", "anyOf"), without(NULL)),
    (schema("TrialDecision", "required"), adding("signatures")),
]


@pytest.mark.parametrize(("place", "value", "expected"), BREAKING, ids=[case[2] for case in BREAKING])
def test_a_breaking_change_is_named(place, value, expected):
    assert expected in "\n".join(changes(place, value))


@pytest.mark.parametrize(("place", "value"), HARMLESS)
def test_an_addition_or_a_loosening_passes(place, value):
    assert changes(place, value) == []


def test_a_renamed_schema_is_breaking():
    renamed = read()
    renamed["components"]["schemas"]["Alive"] = renamed["components"]["schemas"].pop("Health")
    for path in ("/healthz", "/readyz"):
        content = renamed["paths"][path]["get"]["responses"]["200"]["content"]
        content["application/json"]["schema"] = {"$ref": "#/components/schemas/Alive"}
    assert breaking_changes(read(), renamed) == ["Health: the schema was removed or renamed"]
