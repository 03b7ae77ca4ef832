import pytest

from app.api.application import create_api
from app.core.registry import registry
from tests.contract.breaking import KEYWORDS, breaking_changes, operations
from tests.contract.document import current_document, read, write


@pytest.fixture(scope="module")
def document():
    return current_document()


def keywords(schema):
    yield from schema
    parts = [*schema.get("properties", {}).values(), *schema.get("anyOf", ()), *schema.get("oneOf", ())]
    for part in [*parts, *schema.get("prefixItems", ()), schema.get("items"), schema.get("additionalProperties")]:
        if isinstance(part, dict):
            yield from keywords(part)


def test_nothing_breaks_a_client_of_the_released_document(document):
    assert breaking_changes(read(), document) == []


def test_the_kept_document_is_up_to_date(document):
    is_current = read() == document  # Apart, because a diff of the two takes pytest minutes.
    assert is_current, "Run: make openapi"


def test_every_keyword_is_one_that_the_check_compares(document):
    """This also catches `ge` and `le`, which pydantic writes for a bound that follows a validator."""
    parameters = [each["schema"] for route in operations(document).values() for each in route.get("parameters", ())]
    schemas = [*document["components"]["schemas"].values(), *parameters]
    assert {keyword for schema in schemas for keyword in keywords(schema)} - KEYWORDS == set()


def test_plug_ins_and_the_version_are_served_but_not_kept(document, monkeypatch):
    class Version(registry().find("boin")):
        name, aliases = "version", ()

    monkeypatch.setattr("app.api.application.__version__", "99.0")
    with registry().including(Version):
        served, is_unchanged = create_api().openapi(), current_document() == document
    assert is_unchanged
    assert served["info"]["version"] == "99.0"
    assert "version" in served["components"]["schemas"]["DesignChoice"]["discriminator"]["mapping"]
    assert served["components"]["schemas"]["DesignVersion"] == document["components"]["schemas"]["DesignVersion"]


def test_a_breaking_document_is_written_only_by_force(document, tmp_path):
    path, smaller = tmp_path / "openapi.json", document | {"paths": {"/healthz": document["paths"]["/healthz"]}}
    with pytest.raises(SystemExit, match="is missing"):
        write(smaller, path)
    write(smaller, path, force=True)
    write(document, path)
    with pytest.raises(SystemExit, match="GET /readyz: the route was removed"):
        write(smaller, path)
    assert "/readyz" in read(path)["paths"]
    write(smaller, path, force=True)
    assert "/readyz" not in read(path)["paths"]
