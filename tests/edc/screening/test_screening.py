"""Which rows count, what is asked, and what raises a doubt. Doses are on 1 March 2025, with a window of 28 days."""

from datetime import date

import pytest

from app.edc.mapping import FieldMapping
from app.edc.records import Stored, Unanswered
from app.edc.sources import File, read_files
from tests.edc.builders import saved, workbook
from tests.edc.support import DOSES, faults

HEAD = "subject,dose,dosed_on,assessed_on,dlt"


def read(*texts, cut_off=None, stored=None, **mapping):
    files = [File(str(n), each if isinstance(each, bytes) else each.encode()) for n, each in enumerate(texts)]
    return read_files(files, FieldMapping(**mapping), DOSES, cut_off, stored)


def listing(columns, *values, seen="2025-04-10"):
    return "\n".join([f"{HEAD},{columns}", *(f"S{n},10,2025-03-01,{seen},N,{each}" for n, each in enumerate(values))])


def found(listing):
    return [(each.kind, each.subject, each.holds) for each in listing.findings]


def asked(*texts, **mapping):
    try:
        read(*texts, **mapping)
    except Unanswered as refusal:
        return [each.about for each in refusal.questions]
    return []


@pytest.mark.parametrize(
    ("column", "values", "is_asked"),
    [
        ("Arm", "AB", True),
        ("STUDYID", ("X-101", "X-102"), True),
        ("Regimen", ("QD", "BID"), True),
        ("Teil", ("Part 1", "Part 2"), True),
        ("Stage", ("Escalation", "Expansion"), True),
        ("Combination partner", ("", "Pembrolizumab"), True),
        ("C1D1 date", ("2025-03-01", "2025-03-08"), True),
        ("C1D1 date", ("2025-03-01", "2025-03-01"), False),
        ("Einheit", ("mg/m2", "mg/m2"), True),
        ("ARM", ("XYZ low dose", "XYZ high dose"), False),
        ("Treatment", ("Cohort 1: XYZ 10 mg", "Cohort 2: XYZ 10 mg"), False),
        ("Period", ("Treatment", "Follow-up"), False),
        ("Prior therapy", ("Monotherapy", "Combination"), False),
        ("Stage", ("III", "IV"), False),
        ("Weight unit", ("kg", "kg"), False),
        ("Blood group", "AB", False),
    ],
)
def test_a_column_that_divides_the_patients_or_gives_another_unit_is_asked_about(column, values, is_asked):
    assert asked(listing(column, *values)) == [column] * is_asked
    assert asked(listing(column, *values), ignore=[column]) == []


@pytest.mark.parametrize(
    ("column", "value", "is_asked"),
    [("Days on study", 6, True), ("Tage", 6, True), ("Days on study", 28, False), ("Weeks observed", 5, False)],
)
def test_an_unread_count_of_days_is_asked_about_where_it_matters(column, value, is_asked):
    assert asked(f"subject,cohort,dose,dlt,{column}\nA,1,10,N,{value}") == [column] * is_asked


EX = "USUBJID,EXDOSE,EXSTDTC"
AE = "USUBJID,AETERM,AESTDTC,dlt,EPOCH\nA,Rash,2025-03-05,N,TREATMENT"


def test_only_doses_inside_the_window_are_asked_about():
    assert asked(f"{EX}\nA,10,2025-03-01\nA,20,2025-03-28", AE) == ["dose_taken"]
    assert read(f"{EX},EXTRT\nA,10,2025-03-01,XYZ\nA,20,2025-03-29,ABC", AE).records[0].dose_level == 2


def test_a_dose_that_falls_is_a_doubt_for_one_patient_and_a_question_for_most():
    rows = "A,20,2025-03-01\nA,10,2025-03-02\nB,20,2025-03-01\nC,20,2025-03-01"
    assert found(read(f"{EX}\n{rows}", AE)) == [("another_dose", "A", True)]
    assert asked(f"{EX}\n{rows}\nB,10,2025-03-02", AE) == ["dose_taken"]


def test_where_leaves_a_patient_out_of_every_table_and_an_event_out_of_one():
    people, doses = "USUBJID,PART\nA,1\nB,2", f"{EX}\nA,10,2025-03-01\nB,20,2025-03-01"
    events = f"{AE}\nB,Sepsis,2025-03-05,Y,TREATMENT\nA,Colitis,2025-02-27,Y,RUN-IN"
    result = read(people, doses, events, where={"part": [1], "EPOCH": "TREATMENT"})
    assert ([(each.id, each.dlt) for each in result.records], found(result)) == ([("A", "no")], [("dlt", "A", True)])


def test_a_dlt_before_the_first_dose_that_is_kept_is_not_lost():
    doses = f"{EX},STEP\nA,2.5,2025-03-01,Y\nA,10,2025-03-08,N\nB,2.5,2025-03-01,Y"
    result = read(doses, "USUBJID,AETERM,AESTDTC,dlt\nA,CRS,2025-03-02,Y\nB,CRS,2025-03-02,Y", where={"STEP": ["N"]})
    assert [(each.id, each.dlt, each.details["dlt"]["onset_on"]) for each in result.records] == [("A", "yes", None)]
    assert found(result) == [("dlt", "B", True)]


def test_another_part_s_dlts_raise_no_doubt_though_another_drug_is_left_out_too():
    doses = f"{EX},EXTRT,PART\nA,20,2025-03-01,DEX,1\nA,10,2025-03-02,XYZ,1\nB,20,2025-03-01,ABC,2"
    assert found(read(doses, f"{AE}\nB,Sepsis,2025-03-05,Y,", where={"EXTRT": ["XYZ"], "PART": ["1"]})) == []


def test_a_fatal_event_is_not_passed_over_because_another_table_blames_the_disease():
    people = "USUBJID,DTHDTC,DTHCAUS\nA,2025-04-20,Progressive disease"
    events = "USUBJID,AETERM,AESTDTC,AEOUT,dlt\nA,Pneumonitis,2025-04-10,FATAL,N"
    assert found(read(people, f"{EX}\nA,10,2025-03-01", events)) == [("death", "A", True)]


def test_a_blank_or_a_new_value_leaves_nobody_out_in_silence():
    before = Stored(left_out=frozenset({("Part", "B")}))
    result = read(listing("Part", "A", "B", "", "A (amended)"), where={"Part": ["A"]}, stored=before)
    assert found(result) == [("incomplete", "S2", True), ("incomplete", "S3", True)]


def test_a_where_that_fits_nothing_is_refused():
    assert "no column 'Prat'" in faults(listing("Part", "A"), where={"Prat": ["A"]})["Prat",]
    assert "which holds 'A'" in faults(listing("Part", "A"), where={"Part": ["Part A"]})["Part",]


@pytest.mark.parametrize(
    ("columns", "value", "seen", "expected"),
    [
        ("Death date,Cause of death", "2025-03-28,Disease progression", "2025-03-28", 5),
        ("Death date,Cause of death", "2025-03-29,Disease progression", "2025-03-29", None),
        ("Death date,Cause of death", "2025-08-01,Pneumonitis", "2025-08-01", "holds"),
        ("Death date,Best response", "2025-04-10,Progressive disease", "2025-04-10", "holds"),
        ("Todesdatum", "2025-03-27", "2025-03-27", 5),
        ("Death date", "2025-08-01", "2025-08-01", "warns"),
        ("Death date", "2025-03", "2025-03-10", "holds"),
        ("Off study date,Status", "2025-05-10,Died", "2025-09-01", "warns"),
        ("Comment", "Father died in March", "2025-04-10", "holds"),
        ("Comment", "Non-fatal fall; kit expired", "2025-04-10", None),
        ("Last contact or death", "2025-03-30", "2025-04-10", None),
    ],
)
def test_a_death_is_weighed_by_its_day_and_its_cause(columns, value, seen, expected):
    result = read(listing(columns, value, seen=seen))
    doubts = {"holds": [("death", "S0", True)], "warns": [("death", "S0", False)]}.get(expected, [])
    assert (result.records[0].details.get("worst_grade"), found(result)) == (5 if expected == 5 else None, doubts)


def test_the_mapping_can_name_the_days_of_death_and_of_stopping():
    result = read(
        listing("Sterbedatum,Abbruch", "2025-03-20,", ",2025-03-05"), died_on="Sterbedatum", stopped_on="Abbruch"
    )
    assert (result.records[0].details["worst_grade"], found(result)) == (5, [("stopped_early", "S1", True)])


@pytest.mark.parametrize(
    ("courses", "stopped"),
    [
        ((["01-01", "22-22"], ["01-01", "22-22"], ["01-01"]), ["2"]),  # Every three weeks.
        ((["01-01"], ["01-01"], ["01-01"]), []),  # One infusion.
        ((["01-21"], ["01-28"], ["01-"]), []),
        ((["01-20"], ["01-28"], ["01-10", "12-"]), ["0"]),
    ],
)
def test_a_course_is_short_only_beside_the_others(courses, stopped):
    rows = [
        f"{n},10,2025-03-{first},{last and f'2025-03-{last}'}"
        for n, course in enumerate(courses)
        for first, last in (each.split("-") for each in course)
    ]
    result = read("\n".join([f"{EX},EXENDTC", *rows]), "USUBJID,AETERM,dlt\n0,Rash,N")
    assert found(result) == [("stopped_early", each, True) for each in stopped]


@pytest.mark.parametrize(
    ("columns", "usual", "odd", "kind"),
    [
        ("Dose administered (mg)", 10, 3, "another_dose"),
        ("Actual dose", 10.5, 0, "another_dose"),
        ("Actual dose (mg/kg)", 0.1, 20, None),
        ("Pembrolizumab dose", 200, 150, None),
        ("off_date,off_reason", ",", "2025-03-07,Progression", "stopped_early"),
        ("C1 compliance %", 75, 46, "not_evaluable"),
        ("Doses taken in C1 (of 28)", 28, 9, "not_evaluable"),
        ("C1_COMPL_PCT", 100, 50, "not_evaluable"),
        ("First dose", "2025-03-01", "20-Jan-2025", None),
        ("Full dose given", "Y", "N", "not_evaluable"),
        ("Doses taken", 200, 30, None),
        ("Notes", "", "Drug held D14-D28", "not_evaluable"),
        ("DLTASDAT", "2025-03-29", "2025-03-29", None),
        ("DLTDAT", "2025-03-28", "2025-03-29", None),
        ("DataPageName", "DLT", "DLT", None),
        ("DLT onset", "", "2025-03-09", "dlt"),
    ],
)
def test_what_was_really_given(columns, usual, odd, kind):
    assert found(read(listing(columns, usual, odd))) == [(kind, "S1", True)] * bool(kind)


@pytest.mark.parametrize(("onset", "answer"), [("2025-03-28", "blank"), ("2025-03-29", "no"), ("", "blank")])
def test_only_an_event_inside_the_window_waits_to_be_judged(onset, answer):
    assert read(f"{EX}\nA,10,2025-03-01", f"{AE}\nA,Rash,{onset},,TREATMENT").records[0].dlt == answer


def test_a_joined_table_with_several_graded_rows_for_a_patient_is_a_log():
    result = read(f"{EX}\nA,10,2025-03-01", "USUBJID,Grade,dlt\nA,1,N\nA,2,N", dlt_grade="Grade")
    assert (result.records[0].from_event_log, found(result)) == (True, [])


@pytest.mark.parametrize(
    ("column", "values", "expected"),
    [
        ("Abbruchdatum", ("", "2025-06-01", "2025-03-09"), [("stopped_early", "S2", True)]),
        ("PK sample", ("2025-03-08", "2025-03-08", "2025-03-09"), []),
        ("Notes", ("", "", "moving"), [("incomplete", "S2", True)]),
        ("Verlauf", ("", "", "zieht zu ihrer Tochter nach Spanien"), [("incomplete", "S2", True)]),
        ("Diagnosis", ("", "", "Squamous cell carcinoma of the head and neck"), []),
        ("Consent", ("", "", "2025-02-20"), []),
        ("evaluable", ("Y", "Y", ""), [("not_evaluable", "S2", True)]),
    ],
)
def test_what_sets_a_patient_apart_is_doubted_where_only_a_cut_off_follows_them(column, values, expected):
    assert found(read(listing(column, *values, seen=""), cut_off=date(2025, 7, 1))) == expected
    assert found(read(listing(column, *values, seen="2025-06-30"), cut_off=date(2025, 7, 1))) == []


def test_an_assigned_dose_that_was_never_reached_is_doubted():
    people = "subject,assigned_dose,dosed_on,dlt\nA,10,2025-03-01,N\nB,10,2025-03-01,N"
    doses = "subject,EXDOSE\nA,1\nA,10\nA,20\nB,1\nB,5"
    assert found(read(people, doses, dose="assigned_dose")) == [("another_dose", "B", True)]


def test_a_workbook_with_a_worksheet_for_each_form_is_joined():
    forms = {
        "EX": [("Subject", "Cohort", "Dose"), ("A", 1, 10), ("B", 1, 10)],
        "DLT": [("Subject", "DLT", "Evaluable"), ("A", "No", "Yes"), ("B", "Yes", "Yes")],
    }
    result = read(saved(workbook(**forms)))
    assert ([(each.id, each.dose_level, each.dlt) for each in result.records], result.unread) == (
        [("A", 2, "no"), ("B", 2, "yes")],
        (),
    )


@pytest.mark.parametrize(("status", "doubts"), [("", [("death", "B", True)]), ("Screen failure", [])])
def test_a_death_counts_though_the_dose_is_missing_unless_there_was_none(status, doubts):
    assert found(read(listing("Status,Death date", ",") + f"\nB,,,,,{status},2025-03-04")) == doubts


@pytest.mark.parametrize(("seen", "is_asked"), [("2025-03-27", True), ("2025-03-28", False)])
def test_unread_dates_that_show_the_window_still_open_are_asked_about(seen, is_asked):
    assert asked(f"subject,cohort,dose,dlt,C1D1,Last visit\nA,1,10,N,2025-03-01,{seen}") == ["C1D1"] * is_asked


@pytest.mark.parametrize("heading", ["AETERM", "AE Term", "ae_term"])
def test_a_log_is_known_by_its_term_however_that_is_spelt(heading):
    assert read(listing(heading, "Rash")).has_event_log


@pytest.mark.parametrize(
    "mapping", [{"dosed_on": "First target dose", "ignore": ["dosed_on"]}, {"ignore": ["First target dose"]}]
)
def test_a_patient_who_alone_lacks_the_dose_s_date_may_not_have_had_it(mapping):
    text = listing("cohort,First target dose", "1,2025-03-08", "1,2025-03-08", "1,")
    assert found(read(text, **mapping)) == [("another_dose", "S2", True)]


def test_a_date_that_is_only_screened_takes_its_order_from_the_other_columns():
    text = "subject,dose,dosed_on,dlt,Last visit\nA,10,20-04-2025,N,03-06-2025"
    assert found(read(text, cut_off=date(2025, 7, 1))) == []


def test_a_mark_in_the_id_and_a_note_that_names_an_early_day():
    assert found(read(listing("Sex", "F", "M").replace("S1", "ARCHIVED-S0"))) == [("removed", "ARCHIVED-S0", True)]
    assert found(read(listing("Notes", "To Spain D9", "Scan on day 56", "See C3D1"))) == [("incomplete", "S0", True)]


def test_a_safety_visit_does_not_explain_an_early_date_and_a_note_on_a_dlt_is_one_finding():
    assert found(read(listing("Therapieende", "", "2025-06-01", "2025-03-12"))) == [("stopped_early", "S2", True)]
    assert found(read(listing("Notes", "Platelets d22: dose limiting"))) == [("dlt", "S0", True)]


def test_the_other_worksheets_are_screened_patient_by_patient():
    rows = [line.split(",") for line in listing("Sex", "F", "M", "F").splitlines()]
    others = {
        "AE": [("Subject", "DLT"), ("S0", "No"), ("S1", "Yes")],
        "Deaths": [("Subject", "Cause of death"), ("S2", "Sepsis")],
    }
    assert found(read(saved(workbook(Patients=rows, **others)))) == [("dlt", "S1", True), ("death", "S2", True)]


def test_a_correct_and_mature_listing_is_silent():
    columns = (
        "Sex,ECOG,Status,Reason off study,Off study date,Last dose date,Best response,Date of death,Cause of death"
    )
    rows = (
        "F,0,Ongoing,,,,Stable disease,,",
        "M,1,Discontinued,Withdrew consent,2025-06-02,2025-05-30,Not evaluable,,",
        "M,1,Died,Death,2025-07-01,2025-06-01,Progressive disease,2025-07-01,Disease progression",
    )
    result = read(listing(columns, *rows, seen="2025-07-01"))
    assert (result.findings, result.warnings) == ((), ())
