import pytest

from app.services.accounts.keys import revoke_key
from tests.support.client import OPERATOR, Client, counts, everything_stored, protocol, refused


def test_a_key_is_needed_before_the_body_is_read(client_for):
    anonymous = client_for(None)
    response = anonymous.post("/v1/trials", content=b"{")
    refused(response, 401, "missing_key")
    assert response.headers["www-authenticate"] == "Bearer"
    refused(anonymous.get("/v1/designs", headers={"Authorization": "Bearer dw_guess"}), 401, "invalid_key")
    for path in ("/healthz", "/readyz", "/openapi.json", "/docs"):
        assert anonymous.get(path).status_code == 200


@pytest.mark.parametrize(
    ("role", "registers", "reports"),
    [("statistician", 201, 403), ("edc", 403, 201), ("clinician", 403, 201), ("viewer", 403, 403)],
)
def test_roles(api, client_for, role, registers, reports):
    api.register()
    client = client_for(role)
    assert client.get("/v1/trials/T/recommendation").status_code == 200
    assert client.post("/v1/trials", json={"id": "U", **protocol()}).status_code == registers
    assert client.post("/v1/trials/T/cohorts", json=counts(1, 1, 3, 0)).status_code == reports


def test_other_trials_do_not_exist_for_a_limited_key(api, client_for):
    limited = client_for("admin", ["T"])
    missing = limited.get("/v1/trials/U").json()
    limited.register(id="T")
    api.register(id="U")
    assert [trial["id"] for trial in limited.read("/v1/trials")["items"]] == ["T"]
    assert limited.get("/v1/trials/U").json() == missing
    refused(limited.post("/v1/trials/U/cohorts", json=counts(1, 1, 3, 0)), 404, "trial_not_found")
    for existing_or_not in ("U", "V"):
        refused(limited.post("/v1/trials", json={"id": existing_or_not, **protocol()}), 403, "forbidden")


def test_a_key_is_stored_hashed_and_dies_when_revoked(database, server_url, new_key):
    secret = new_key("viewer")
    assert secret.rpartition("_")[2] not in repr(everything_stored(database))
    with Client(server_url, secret) as client:
        assert client.get("/v1/trials").status_code == 200
        revoke_key(database, OPERATOR, "viewer")
        refused(client.get("/v1/trials"), 401, "invalid_key")
