import hashlib

import pytest

from tests.edc.builders import as_csv, as_odm, as_xlsx
from tests.support.client import counts, everything_stored, expect, flags, ladder, refused, rows_of, subjects

PATH = "/v1/trials/T/imports"
TRIAL = "10NNN 20NXNN 40TTN 20NTN"
DECIDED = ("status", "action", "next_dose", "excluded_doses", "proposal", "doses", "safety_flags", "explanation")


@pytest.fixture(autouse=True)
def _a_trial_whose_log_verifies_afterwards(api):
    api.register()
    yield
    api.assert_verifies()


def send(api, rows, **parameters):
    return api.post(PATH, content=as_csv(rows) if isinstance(rows, list) else rows, params=parameters)


def kinds(result):
    return [(change["subject"], change["kind"]) for change in result["changes"]]


def test_every_source_ends_in_the_same_decision(api):
    for cohort in (subjects(1, 1, "NNN"), subjects(2, 2, "NXNN"), subjects(3, 3, "TTN")):
        api.report(cohort)
    expected, rows = api.report(subjects(4, 2, "NTN")), rows_of(TRIAL)
    files = {"csv": as_csv(rows[::-1]), "xlsx": as_xlsx(rows)}
    files |= {dialect: as_odm(rows, dialect) for dialect in ("plain", "rave", "openclinica", "redcap")}
    for name, raw in files.items():
        api.register(id=name)
        result = expect(api.post(f"/v1/trials/{name}/imports", files={"file": ("export.dat", raw)}))
        assert {field: result["decision"][field] for field in DECIDED} == {field: expected[field] for field in DECIDED}
        assert result["decision"]["sequence"] == 1
        assert api.events(name)[2]["data"]["sha256"] == hashlib.sha256(raw).hexdigest()
        assert expect(send(api, raw))["changes"] == []
        api.assert_verifies(name)


def test_a_dry_run_and_a_repeat_store_nothing(api, database):
    before = everything_stored(database)
    preview = expect(send(api, rows_of(TRIAL), dry_run=True))
    assert everything_stored(database) == before
    applied = expect(send(api, rows_of(TRIAL)))
    assert (applied["changes"], len(applied["changes"])) == (preview["changes"], 13)
    assert preview["decision"].items() < applied["decision"].items()
    assert "audit_head" not in preview["decision"]
    before = everything_stored(database)
    assert expect(send(api, rows_of(TRIAL))) == applied | {"changes": []}
    assert everything_stored(database) == before


def test_late_outcomes_and_late_subjects_need_no_reason(api):
    assert expect(send(api, rows_of("10NP")))["decision"]["next_cohort_size"] == 1
    result = expect(send(api, rows_of("10NNN 20NNN")))
    assert kinds(result)[:2] == [("1-2", "resolved"), ("1-3", "added")]
    assert (result["decision"]["next_dose"], flags(result["decision"])) == (3, {})


def test_changing_a_final_outcome_needs_a_reason(api, database):
    expect(send(api, rows_of("10NNN")))
    before = everything_stored(database)
    for changed, cause in {"10NTN 20NNN": "data of 1-2", "10NPN 20NNN": "1-2 back to pending"}.items():
        assert f"{cause} in cohort 1" in refused(send(api, rows_of(changed)), 422)["/reason"]
    assert expect(send(api, rows_of("10NTN 20NNN"), dry_run=True))["needs_reason"] == [1]
    assert everything_stored(database) == before
    result = expect(api.post(PATH, files={"file": as_csv(rows_of("10NTN 20NNN"))}, data={"reason": "Query 12"}))
    assert [(each["sequence"], each["followed_by_cohort"]) for each in result["decision"]["changed_decisions"]] == [
        (1, 2)
    ]
    assert [event["data"].get("reason") for event in api.events() if event["type"] == "cohort.corrected"] == [
        "Query 12"
    ]


def test_a_missing_subject_is_reported_and_kept(api):
    expect(send(api, rows_of("10NTN")))
    result = expect(send(api, [row for row in rows_of("10NTN 10NNN") if row["subject"] != "1-2"]))
    assert (result["missing_subjects"], result["decision"]["doses"][0]["dlts"]) == (["1-2"], 1)


def test_a_subject_can_move_and_leave_a_cohort_void(api):
    expect(send(api, rows_of("10NN 10N")))
    moved = [row | {"cohort": 1} for row in rows_of("10NN 10N")]
    refused(send(api, moved), 422)
    assert kinds(expect(send(api, moved, reason="One cohort"))) == [("2-1", "corrected")]
    assert [(c["patients"], c["voided"]) for c in api.read("/v1/trials/T/cohorts")["items"]] == [(3, False), (1, True)]


def test_a_listing_may_name_the_patients_of_a_counted_cohort(api):
    api.report(counts(1, 1, 3, 1))
    assert "stored counts" in refused(send(api, rows_of("10NNN")), 422)["/reason"]
    assert expect(send(api, rows_of("10NTN")))["decision"]["doses"][0]["patients"] == 3


def test_a_cohort_that_follows_an_override_is_no_deviation(api, new_user):
    new_user()
    expect(send(api, rows_of("10NNN")))
    expect(api.sign(1, meaning="override", dose_level=1, reason="Caution"), 201)
    assert flags(expect(send(api, rows_of("10NNNN 10NNN")))["decision"])["deviation"]["message"].startswith(
        "Cohort 1 had 4"
    )
    assert "Cohort 2" not in api.read("/v1/trials/T/recommendation")["explanation"]


def test_what_cannot_be_reconciled_stores_nothing(api, database):
    expect(send(api, b"subject,cohort,dose_level,dlt\n007,1,1,no\n008,1,1,no\n"))
    expect(api.amend(doses=ladder(5, 10, 20, 40, 80, 160)), 201)
    before, header = everything_stored(database), "subject,cohort,dose,dlt\n"
    cases = {
        f"{header}009,3,20,no": ("/subjects/009/cohort", "before cohort 2"),
        f"{header}7,1,10,no": ("/subjects/7/subject", "looks like the stored subject 007"),
        f"{header}008,1,20,no": ("/subjects/008/dose", "007 of the same cohort"),
        "subject,cohort,dose_level,dlt\n009,2,2,no": ("/subjects/009/dose_level", "as an amount"),
    }
    for text, (pointer, cause) in cases.items():
        assert cause in refused(send(api, text.encode(), reason="Any"), 422)[pointer]
    assert len(refused(send(api, f"{header}009,2,20,no\n010,2,25,no\n011,2,20,maybe".encode()), 422)) == 2
    assert "/dryrun" in refused(send(api, f"{header}009,2,20,no".encode(), dryrun=True), 422)
    assert "/dry_run" in refused(api.post(PATH, files={"file": b"x"}, data={"dry_run": "true"}), 422)
    refused(api.post(PATH, content=b"x", headers={"Content-Type": "multipart/form-data"}), 400, "bad_request")
    assert everything_stored(database) == before


def test_an_oversized_file_is_refused(api, monkeypatch):
    monkeypatch.setattr("app.api.uploads.MAX_IMPORT_BYTES", 100)
    refused(send(api, rows_of(TRIAL)), 413, "body_too_large")


def test_a_transactional_file_may_carry_one_item(api):
    expect(send(api, rows_of("10NNP")))
    update = (
        '<ODM xmlns="http://www.cdisc.org/ns/odm/v1.3" FileType="Transactional"><ClinicalData StudyOID="S">'
        '<SubjectData SubjectKey="{}" TransactionType="Update"><FormData FormOID="F"><ItemGroupData ItemGroupOID="G">'
        '<ItemData ItemOID="dlt" Value="Y">{}</ItemData></ItemGroupData></FormData></SubjectData></ClinicalData></ODM>'
    )
    assert kinds(expect(send(api, update.format("1-3", "").encode()))) == [("1-3", "resolved")]
    assert "needs a cohort" in refused(send(api, update.format("9-9", "").encode()), 422)["/subjects/9-9/cohort"]
    audit = "<AuditRecord><ReasonForChange>Late lab result</ReasonForChange></AuditRecord>"
    assert kinds(expect(send(api, update.format("1-1", audit).encode()))) == [("1-1", "corrected")]
    assert api.events()[-2]["data"]["reason"] == "Late lab result"


def test_a_mapping_is_audited_and_only_mapped_fields_are_stored(api, client_for, database):
    mapping = {"subject": "Pat", "cohort": "Gruppe", "dose": "Dosis", "dlt": "Tox", "yes": ["ja"], "no": ["nein"]}
    listing = "Pat;Name;Gruppe;Dosis;Tox\n=1+1;Müller;1;10,0;nein\nB;Schröder;1;10;ja\n".encode("cp1252")
    refused(send(api, listing), 422)
    refused(client_for("viewer").put("/v1/trials/T/mapping", json=mapping), 403, "forbidden")
    for _ in range(2):
        expect(client_for("edc").put("/v1/trials/T/mapping", json=mapping))
    assert [event["type"] for event in api.events()[2:]] == ["mapping.set"]
    assert api.read("/v1/trials/T/mapping").items() >= mapping.items()
    assert expect(send(api, listing))["decision"]["doses"][0]["dlts"] == 1
    assert "Schr" not in repr(everything_stored(database))
    template = api.get(f"{PATH}/template").content
    assert b"'=1+1" in template
    again = expect(send(api, template))
    assert (again["changes"], again["source"]["subjects"]) == ([], 2)
