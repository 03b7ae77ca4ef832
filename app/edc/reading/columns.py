"""Which column or item holds which field."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from app.core.faults import Fault
from app.core.wording import listed
from app.edc.mapping import DETAIL_FIELDS, FieldMapping
from app.edc.reading.headings import clear_field, hinted_field, is_negative, reads_both_ways, resembles
from app.edc.reading.notes import AS_NO_BEARING
from app.edc.reading.units import looks_like_unit, split_unit
from app.edc.reading.words import folded, squeezed

USUAL_NAMES = {
    "subject": (
        *("subject", "subject_id", "subject_number", "subject_no", "usubjid", "subjid", "record_id"),
        *("patient", "patient_id", "patient_number", "patient_no", "participant", "participant_id", "study_subject_id"),
    ),
    "cohort": ("cohort", "cohort_number", "cohort_no", "cohort_id"),
    "dose_level": ("dose_level", "level", "dose_level_number"),
    "dose": ("dose", "dose_amount", "assigned_dose", "exdose"),
    "dlt": ("dlt", "dlt_yn", "dlt_yes_no", "dlt_flag", "dltfl", "dlt_occurred", "dose_limiting_toxicity"),
    "evaluable": (
        "evaluable",
        "evaluable_yn",
        "evaluable_yes_no",
        "dlt_evaluable",
        "evaluable_for_dlt",
        "evalfl",
        "dltevlfl",
    ),
    "follow_up_days": ("follow_up_days", "days_of_follow_up", "days_followed", "fu_days"),
    "backfill": ("backfill", "backfill_yn", "backfill_yes_no", "backfill_flag"),
    # Where a file has several of one field's names, the first here is read.
    "dosed_on": ("dosed_on", "first_dose_date", "date_of_first_dose", "trtsdt", "exstdtc", "rfxstdtc"),
    "assessed_on": ("assessed_on", "last_contact_date", "last_assessment_date", "date_last_assessed", "rfpendtc"),
    "dlt_term": ("dlt_term", "aedecod", "aeterm"),
    "dlt_grade": ("dlt_grade", "aetoxgr"),
    "dlt_onset_on": ("dlt_onset_on", "dlt_onset_date", "aestdtc"),
    "worst_grade": tuple(
        f"{worst}_{of}grade"
        for worst in ("worst", "max", "maximum", "highest")
        for of in ("", "toxicity_", "tox_", "ae_", "ctcae_")
    ),
    "response": (
        *("response", "response_yn", "response_yes_no", "response_flag", "responder", "responder_yn", "responded"),
        *("objective_response", "overall_response", "best_response", "best_overall_response", "bor", "rsstresc"),
    ),
}
# Elsewhere such a column bears on no dose, and so must not be able to refuse a file.
ONLY_IF_NEEDED = ("worst_grade", "response")
YES_NO_FIELDS = ("dlt", "evaluable", "backfill")
CHECKBOX = "___"

_USUAL_FIELD = {squeezed(name): field for field, names in USUAL_NAMES.items() for name in names}
_LONGEST_NAME = 400


class Column(NamedTuple):
    position: int
    name: str
    unit: str | None = None
    negative: bool = False


class Columns:
    """Matches a source's names to fields, by the mapping or else by the usual names."""

    def __init__(self, mapping: FieldMapping) -> None:
        self._names = mapping.names()
        self._mapped = {folded(name): field for field, name in self._names.items()}
        self._ignored = set(map(folded, mapping.ignore))
        self._needed = [field for field in ONLY_IF_NEEDED if field in mapping.needed]

    def field_of(self, name: str) -> str | None:
        if not name or len(name) > _LONGEST_NAME:
            return None
        if field := self._mapped.get(folded(name)):
            return field
        if CHECKBOX in name:
            field = self.field_of(name.partition(CHECKBOX)[0])
            return field if field in YES_NO_FIELDS else None
        field = _usual_field(name)
        if field in ONLY_IF_NEEDED and field not in self._needed:
            return None
        is_ignored = field in DETAIL_FIELDS and folded(name) in self._ignored
        return None if field in self._names or is_ignored else field

    def needed_field_of(self, name: str) -> str | None:
        """Of those by which a header is known."""
        return None if (field := self.field_of(name)) in DETAIL_FIELDS else field

    def resembled_field(self, name: str) -> str | None:
        """The one that the protocol needs, and that a column of this name may hold."""
        return next((field for field in self._needed if resembles(field, name[:_LONGEST_NAME])), None)

    def is_unread_worst_grade(self, name: str) -> bool:
        """It has the usual name, and the mapping neither reads the grades nor sets it aside."""
        is_settled = "worst_grade" in (*self._names, *self._needed) or folded(name) in self._ignored
        return not is_settled and _usual_field(name[:_LONGEST_NAME]) == "worst_grade"

    def candidates(self, names: Sequence[str]) -> dict[str, list[Column]]:
        found: dict[str, list[Column]] = {}
        for position, name in enumerate(names):
            if field := self.field_of(name):
                column = Column(position, name.strip(), self._unit(field, name), is_negative(field, name))
                found.setdefault(field, []).append(column)
        for field, columns in found.items():
            found[field] = [column for column in columns if column.name == self._names.get(field)] or columns
            if field in DETAIL_FIELDS and field not in (*self._names, *self._needed):
                found[field] = [min(columns, key=lambda column: list(_USUAL_FIELD).index(squeezed(column.name)))]
            elif field == "dose" and (others := [each for each in found[field] if squeezed(each.name) != "exdose"]):
                found[field] = others
        return found

    def ambiguities(self, found: dict[str, list[Column]], noun: str) -> Iterator[Fault]:
        for field, columns in found.items():
            name = columns[0].name
            if len(columns) > 1:
                names = listed([repr(column.name) for column in columns[:10]])
                yield Fault((name,), f"The {noun}s {names} could each be {field}. Keep one, or map {field} to one.")
            elif re.search(rf"{CHECKBOX}(?!1$)", name) and folded(name) not in self._mapped:
                yield Fault((name,), f"A tick in {name!r} may not mean yes. If it does, map {field} to it.")
            elif reads_both_ways(field, name):
                yield Fault((name,), f"A yes in {name!r} could mean either. Name it Evaluable or Not evaluable.")

    def unclear_field(self, name: str) -> str | None:
        """The field of which a name speaks, if it is not understood and the mapping does not settle it."""
        field = hinted_field(name[:_LONGEST_NAME])
        if field is None or field in self._names or self.field_of(name):
            return None
        return None if self._ignored & {folded(name), folded(name.partition(CHECKBOX)[0])} else field

    def doubts(self, names: Sequence[str], noun: str) -> Iterator[Fault]:
        for name in names:
            if field := self.unclear_field(name):
                advice = f"Map {field} to the {noun} that holds it, or mark this one {AS_NO_BEARING}."
                yield Fault((name,), f"The {noun} {name!r} may say who is {field}, but is not understood. {advice}")

    def absences(self, found: dict[str, list[Column]], noun: str) -> Iterator[Fault]:
        for field, name in self._names.items():
            if field not in found:
                yield Fault((name,), f"There is no {noun} {name!r}, which the mapping names for {field}.")
        for choices in (("subject",), ("cohort", "dosed_on"), ("dose", "dose_level"), ("dlt",)):
            if not any(field in found or field in self._names for field in choices):
                names = " or ".join(choices)
                yield Fault((choices[0],), f"There is no {noun} for {names}. Give it that name, or map it.")

    def _unit(self, field: str, name: str) -> str | None:
        unit = split_unit(name)[1] if field in ("dose", "dose_level", "follow_up_days") else None
        # A heading that the mapping names may end in any remark, such as "(planned)".
        return unit if unit and (looks_like_unit(unit) or field not in self._names) else None


def _usual_field(name: str) -> str | None:
    if field := _USUAL_FIELD.get(squeezed(name)) or clear_field(name):
        return field
    stem, unit = split_unit(name)
    field = _USUAL_FIELD.get(squeezed(stem)) if unit else None
    if unit in ("d", "day", "days") and re.fullmatch("(?:followup|fu)(?:time|duration|length)?", squeezed(stem)):
        return "follow_up_days"
    # "Dose level (mg)" holds amounts.
    return "dose" if field == "dose" or (field == "dose_level" and looks_like_unit(unit or "")) else None


def only_ones(found: dict[str, list[Column]]) -> dict[str, Column]:
    return {field: columns[0] for field, columns in found.items()}
