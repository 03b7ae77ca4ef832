"""A trial's subjects as a listing, to fill in and send back."""

from collections.abc import Mapping, Sequence

from app.core.cohorts import Cohort
from app.core.doses import Dose
from app.core.wording import number
from app.edc.listings.sheets import is_from_redcap
from app.edc.mapping import ALL_FIELDS, FIELDS, FieldMapping
from app.edc.reading.columns import USUAL_NAMES, Columns
from app.edc.reading.headings import is_negative
from app.edc.reading.values import readings

_ONLY_IF_MAPPED = ("dose_level", "reason")
_DLT = {"dlt": "yes", "no_dlt": "no"}
_RESPONSE = {True: "yes", False: "no", None: ""}
_EVALUABLE = {"dlt": "yes", "no_dlt": "yes", "not_evaluable": "no"}
_NOT_EVALUABLE = {"dlt": "no", "no_dlt": "no", "not_evaluable": "yes"}


def template_rows(
    mapping: FieldMapping, doses: Sequence[Dose], cohorts: Mapping[int, Cohort]
) -> tuple[list[str], list[list[object]]]:
    """Cohorts that were entered as counts have no subjects, and so no rows."""
    columns, names = Columns(mapping), mapping.names()
    wanted = {*names, *mapping.needed, *(field for field in FIELDS if field not in _ONLY_IF_MAPPED)}
    fields = [field for field in ALL_FIELDS if field in wanted]
    header = [
        names.get(field) or next(name for name in USUAL_NAMES[field] if columns.field_of(name) == field)
        for field in fields
    ]
    # A column named like a REDCap checkbox is read only beside a form status.
    status = {"listing_complete": 2} if is_from_redcap(header, columns) else {}
    # An import needs every column that the mapping names.
    others: dict[str, object] = {name: values[0] for name, values in mapping.where.items() if name not in header}
    others |= {name: "" for name in (mapping.stopped_on, mapping.died_on) if name and name not in header}
    evaluable = _NOT_EVALUABLE if is_negative("evaluable", mapping.evaluable or "") else _EVALUABLE
    rows = []
    for cohort_number, cohort in sorted(cohorts.items()):
        for subject in cohort.subjects or ():
            values: dict[str, object] = {
                "subject": subject.id,
                "cohort": cohort_number,
                "dose_level": cohort.dose_level,
                "dose": _unambiguous(doses[cohort.dose_level - 1].amount),
                "dlt": _DLT.get(subject.outcome, ""),
                "evaluable": evaluable.get(subject.outcome, ""),
                "follow_up_days": "" if subject.follow_up_days is None else _unambiguous(subject.follow_up_days),
                "backfill": "yes" if cohort.backfill else "no",
                "worst_grade": "" if subject.worst_grade is None else subject.worst_grade,
                "response": _RESPONSE[subject.response],
                "unit": doses[0].unit,
            }
            rows.append([*(values.get(field, "") for field in fields), *others.values(), *status.values()])
    return [*header, *others, *status], rows


def _unambiguous(value: float) -> str:
    """1.125 could be read as 1125, but 1.1250 cannot."""
    text = number(value)
    return text + "0" if len(readings(text)) > 1 else text
