import pytest

from app.core.doses import Dose
from app.core.faults import InvalidInput
from app.edc.mapping import FieldMapping
from app.edc.sources import read_listing


def ladder(*amounts, unit="mg"):
    return tuple(Dose(amount=amount, unit=unit) for amount in amounts)


DOSES = ladder(2.5, 10, 20, 40)
ROWS = [
    {"subject": "007", "cohort": 1, "dose": 2.5, "dlt": "no", "evaluable": "yes"},
    {"subject": "Zoé-2", "cohort": 1, "dose": 2.5, "dlt": "", "evaluable": "no"},
    {"subject": "S3", "cohort": 2, "dose": 10, "dlt": "yes", "evaluable": "yes"},
    {"subject": "S4", "cohort": 2, "dose": 10, "dlt": "", "evaluable": ""},
]
EXPECTED = [
    ("007", 1, 1, "no", "yes"),
    ("Zoé-2", 1, 1, "blank", "no"),
    ("S3", 2, 2, "yes", "yes"),
    ("S4", 2, 2, "blank", "blank"),
]


def read(raw, doses=DOSES, **mapping):
    return read_listing(raw.encode() if isinstance(raw, str) else raw, FieldMapping(**mapping), doses)


def summary(listing):
    return [(one.id, one.cohort, one.dose_level, one.dlt, one.evaluable) for one in listing.records]


def doubts(listing):
    return tuple(f"{each.subject} {each.words}".strip() for each in listing.findings)


def faults(raw, doses=DOSES, **mapping):
    with pytest.raises(InvalidInput) as caught:
        read(raw, doses, **mapping)
    return {fault.path: fault.detail for fault in caught.value.faults}
