import pytest

from app.core.cohorts import Cohort
from app.core.subjects import Subject
from app.edc.listings.template import template_rows
from app.edc.mapping import FieldMapping
from app.services.spreadsheets import to_csv
from tests.edc.support import ladder, read, summary

DOSES = ladder(1.125, 1125)
COHORTS = {
    1: Cohort(dose_level=1, patients=3, dlts=0),
    2: Cohort(dose_level=2, subjects=(Subject(id="007", outcome="dlt"), Subject(id="=1;-2", outcome="no_dlt"))),
    4: Cohort(
        dose_level=1,
        backfill=True,
        subjects=(Subject(id="@a", outcome="pending", follow_up_days=2.125), Subject(id="'b", outcome="not_evaluable")),
    ),
}


@pytest.mark.parametrize(
    "mapping",
    [
        {},
        {"subject": "Nr", "dose_level": "Stufe", "reason": "Grund"},
        {"dose_level": "dose", "event": "cycle_1_arm_1"},
        {"dlt": "tox___2"},
        {"evaluable": "Not evaluable"},
    ],
)
def test_a_template_reads_back_as_the_stored_data(mapping):
    listing = read(to_csv(*template_rows(FieldMapping(**mapping), DOSES, COHORTS)), DOSES, **mapping)
    assert summary(listing) == [
        ("007", 2, 2, "yes", "yes"),
        ("=1;-2", 2, 2, "no", "yes"),
        ("@a", 4, 1, "blank", "blank"),
        ("'b", 4, 1, "blank", "no"),
    ]
    extras = [(record.follow_up_days, record.backfill) for record in listing.records]
    assert (extras, listing.warnings) == ([(None, False), (None, False), (2.125, True), (None, True)], ())


def test_an_empty_template_reads_back_empty():
    header, rows = template_rows(FieldMapping(), DOSES, {})
    assert header == ["subject", "cohort", "dose", "dlt", "evaluable", "follow_up_days", "backfill"]
    assert read(to_csv(header, rows), DOSES).records == ()
