import pytest

from app.core.faults import InvalidInput
from app.edc.mapping import FieldMapping
from app.edc.redcap.answers import fields_to_request, read_records
from tests.edc.support import DOSES, faults, read, summary


def field(name, form, kind="text", choices=""):
    return {"field_name": name, "form_name": form, "field_type": kind, "select_choices_or_calculations": choices}


def project(kind="yesno", choices="", dose=("text", "")):
    enrolment = [field(name, "enrolment") for name in ("study_no", "surname", "patient_id", "cohort")]
    outcome = [field("dlt", "tox", kind, choices), field("evaluable", "tox", "yesno")]
    return [*enrolment, field("dose", "enrolment", *dose), *outcome]


def row(**values):
    start = {"study_no": "A", "redcap_event_name": "day_1_arm_1", "redcap_repeat_instance": 1}
    return start | dict.fromkeys(("patient_id", "cohort", "dose", "dlt", "evaluable", "tox_complete"), "") | values


ENROLLED = row(cohort="1", dose="10", patient_id="P1")


def pulled(rows, metadata=None, **mapping):
    return read_records(rows, metadata or project(), FieldMapping(**mapping), DOSES)


def exported(rows, **mapping):
    return read("".join(",".join(map(str, line)) + "\n" for line in [rows[0], *map(dict.values, rows)]), **mapping)


def refused(action, *arguments, **mapping):
    with pytest.raises(InvalidInput) as caught:
        action(*arguments, **mapping)
    return str(caught.value)


either_way = pytest.mark.parametrize("source", [pulled, exported])


def test_only_the_needed_fields_are_requested():
    expected = ["study_no", "cohort", "dose", "dlt", "evaluable", "tox_complete"]
    assert sorted(fields_to_request(project("checkbox", "1, Yes"), FieldMapping())) == sorted(expected)
    assert set(fields_to_request(project(), FieldMapping(subject="patient_id"))) == {*expected, "patient_id"}


@either_way
@pytest.mark.parametrize(
    ("instances", "outcome", "warned"),
    [
        ([], ("blank", "blank"), 0),
        ([("0", "1", "2"), ("0", "", "2")], ("no", "yes"), 0),
        ([("0", "1", "1")], ("blank", "blank"), 1),
        ([("", "0", "0")], ("blank", "blank"), 1),
        ([("1", "", "0")], ("blank", "blank"), 1),
        ([("0", "1", "2"), ("1", "", "0")], ("blank", "blank"), 1),
        ([("0", "", "2"), ("", "0", "0")], ("blank", "blank"), 1),
        ([("1", "1", "2"), ("1", "", "0")], ("yes", "yes"), 0),
    ],
)
def test_outcomes_come_from_complete_forms(source, instances, outcome, warned):
    rows = [row(study_no="a", dlt=dlt, evaluable=evaluable, tox_complete=done) for dlt, evaluable, done in instances]
    listing = source([ENROLLED, *rows])
    assert (summary(listing), len(listing.warnings)) == ([("A", 1, 2, *outcome)], warned)


@either_way
def test_events_that_conflict_are_refused_unless_one_is_mapped(source):
    rows = [ENROLLED, *(row(redcap_event_name=f"cycle_{n + 1}", dlt=str(n), tox_complete="2") for n in (0, 1))]
    assert "'1' conflicts with '0'" in refused(source, rows)
    assert summary(source(rows, event="cycle_1")) == [("A", 1, 2, "no", "blank")]
    assert "no data for the event" in source(rows, event="cycle_9").warnings[0]


@either_way
def test_a_mapped_subject_is_taken_from_whichever_row_has_it(source):
    rows = [ENROLLED, row(dlt="1", tox_complete="2")]
    assert summary(source(rows, subject="patient_id")) == [("P1", 1, 2, "yes", "blank")]
    assert "listed twice" in refused(source, [*rows, ENROLLED | {"study_no": "B"}], subject="patient_id")


@either_way
def test_an_unfinished_dlt_is_never_a_screen_failure(source):
    assert "cohort is blank" in refused(source, [row(dlt="1", tox_complete="0")])
    assert source([row(dlt="0", tox_complete="0")]).remarks[0].startswith("Skipped")


@either_way
def test_a_half_entered_record_is_a_fault_only_once_it_has_an_outcome(source):
    assert source([row(cohort="1")]).records[0].half_entered
    for outcome in ({"dlt": "1", "tox_complete": "0"}, {"dlt": "0", "tox_complete": "2"}):
        assert "dose is blank" in refused(source, [row(cohort="1", **outcome)])


def test_fields_about_evaluability():
    metadata = [*project(), field("response_evaluable", "scan", "yesno")]
    assert "'response_evaluable' may say who is evaluable" in refused(pulled, [ENROLLED], metadata)
    assert pulled([ENROLLED], metadata, ignore=("response_evaluable",)).columns["evaluable"] == "evaluable"
    metadata = [*project()[:-1], field("not_evaluable", "tox", "checkbox", "1, Not evaluable")]
    assert pulled([ENROLLED | {"not_evaluable___1": "1", "tox_complete": "2"}], metadata).records[0].evaluable == "no"


@pytest.mark.parametrize(
    ("first", "statuses", "dlts", "warning"),
    [
        ("subject", ("1", "1"), ["no", "yes"], "regardless of 'cycle1_complete'"),
        ("subject", ("No", "Yes"), ["no", "yes"], "regardless of 'cycle1_complete'"),
        ("subject", ("1", "2"), ["blank", "yes"], "held back until their form is marked complete: A"),
        ("record_id", ("1", "1"), ["blank", "blank"], "held back until their form is marked complete: A"),
    ],
)
def test_a_column_named_complete_needs_another_sign_of_redcap(first, statuses, dlts, warning):
    listing = read(f"{first},cohort,dose,dlt,cycle1_complete\nA,1,10,no,{statuses[0]}\nB,1,10,yes,{statuses[1]}\n")
    assert [one.dlt for one in listing.records] == dlts
    assert warning in listing.warnings[-1]


def test_checkboxes():
    rows = [ENROLLED | {"study_no": status, "dlt___1": "0", "tox_complete": status} for status in "02"]
    assert [one.dlt for one in pulled(rows, project("checkbox", "1, DLT seen")).records] == ["blank", "no"]
    several = project("checkbox", "1, Yes | 2, No")
    assert "could each be dlt" in refused(pulled, rows, several)
    assert [one.dlt for one in pulled(rows, several, dlt="dlt___1").records] == ["blank", "no"]
    assert "means 'No', not yes" in refused(pulled, rows, several, dlt="dlt___2")
    assert "may not mean yes" in refused(pulled, rows, project("checkbox", "0, None"))


def test_a_code_means_what_its_label_says():
    metadata = project("radio", "0, Not assessed | 1, No | 2, Yes", dose=("dropdown", "10, 20 mg"))
    assert summary(pulled([ENROLLED | {"dlt": "1", "tox_complete": "2"}], metadata)) == [("A", 1, 3, "no", "blank")]
    assert "labelled 'Not assessed'" in refused(pulled, [ENROLLED | {"dlt": "0", "tox_complete": "2"}], metadata)


@pytest.mark.parametrize("column", ["study_no", "dlt", "evaluable", "tox_complete"])
def test_a_dropped_column_is_an_error(column):
    assert f"left out '{column}'" in refused(pulled, [{key: ENROLLED[key] for key in ENROLLED if key != column}])


def test_an_empty_project_is_an_empty_listing_but_its_fields_are_checked():
    assert pulled([]).records == ()
    assert "no field 'other'" in refused(pulled, [], dlt="other")


@pytest.mark.parametrize("answer", [{"error": "No"}, "<html>", [1], [ENROLLED | {"dlt": None}]])
def test_answers_of_the_wrong_shape(answer):
    assert "REDCap" in refused(pulled, answer)
    assert "REDCap" in refused(pulled, [], answer)


def test_an_export_without_the_forms_status_is_refused():
    assert "_complete" in faults("record_id,cohort,dose,dlt___1\nA,1,10,0\n")["rows", 1, "dlt___1"]


def test_an_export_with_labels():
    text = (
        "Record ID,Cohort,Dose,Complete?,DLT,Complete?\nA,1,10,Complete,No,Incomplete\nB,1,10,Unverified,No,Complete\n"
    )
    assert [one.dlt for one in read(text).records] == ["blank", "no"]
