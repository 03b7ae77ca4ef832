import json

import pytest

from tests.support.client import expect, ladder, protocol, refused
from tests.support.marks import sqlite_only

pytestmark = [sqlite_only, pytest.mark.usefixtures("checked_protocols")]
STEEP = protocol("boin", doses=ladder(1, 10, 20), max_sample_size=18)


def test_the_route_registration_and_the_command_give_the_same_warnings(api, doseward, tmp_path):
    warnings = expect(api.post("/v1/protocols/check", json=STEEP))["warnings"]
    assert [each["code"] for each in warnings] == ["large_step"]
    for parameters, status in (({"dry_run": True}, 200), ({}, 201), ({}, 200)):
        assert (
            expect(api.post("/v1/trials", json=STEEP | {"id": "T"}, params=parameters), status)["warnings"] == warnings
        )
    (tmp_path / "draft.json").write_text(json.dumps(STEEP))
    assert json.loads(doseward("check", "draft.json", "--json").stdout) == {"warnings": warnings}
    api.assert_verifies()


def test_a_sound_protocol_has_none_and_a_bad_one_is_refused_as_at_registration(api):
    assert expect(api.post("/v1/protocols/check", json=protocol("boin"))) == {"warnings": []}
    assert "warnings" not in api.register("boin")
    assert "0.30" in refused(api.post("/v1/protocols/check", json=protocol(target=30)), 422)["/target"]


def test_an_amendment_is_warned_of_and_stored(api):
    api.register("boin")
    change = {"reason": "Version 2", "doses": ladder(10, 20, 40, 80, 160, 1600)}
    rehearsal = expect(api.post("/v1/trials/T/amendments", json=change, params={"dry_run": True}))
    stored = expect(api.post("/v1/trials/T/amendments", json=change), 201)
    assert rehearsal["warnings"] == stored["warnings"]
    assert "from 160 mg to 1600 mg" in stored["warnings"][0]["message"]
