"""A subject's dates, grades and terms. No listing needs them, so they refuse a file only where it relies on them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from app.core.dates import Date
from app.core.fields import Title
from app.core.wording import some_of
from app.edc.mapping import DETAIL_FIELDS
from app.edc.reading.cells import Cell, RawSubject, SerialDate, Unreadable, quoted, trimmed
from app.edc.reading.dates import Calendar
from app.edc.reading.graded_events import GradedEvents
from app.edc.reading.notes import Notes
from app.edc.reading.responses import Responses
from app.edc.reading.values import BadValue, Meanings, checked_text
from app.edc.reading.words import NO, NO_VALUE, PENDING, UNKNOWN, as_word
from app.edc.records import UnclearDates

_DATES = ("dosed_on", "assessed_on", "dlt_onset_on")
_OF_FOLLOW_UP = ("dosed_on", "assessed_on")
_NO_DATE = NO_VALUE | {"ongoing"}
_OF_THE_DLT = {"dlt_term": "term", "dlt_grade": "grade", "dlt_onset_on": "onset_on"}


class Details:
    def __init__(
        self,
        subjects: Sequence[RawSubject],
        names: Mapping[str, str],
        meanings: Meanings,
        notes: Notes,
        calendar: Calendar,
        *,
        has_event_log: bool,
    ) -> None:
        self._meanings, self._notes, self._mapping = meanings, notes, notes.mapping
        self._calendar = calendar
        self._responses = Responses(self._mapping, meanings)
        self._events = GradedEvents(subjects, names, has_event_log=has_event_log)
        self.event_grades = self._events.field if "worst_grade" in self._mapping.needed else None
        """The field from whose events the worst grades are worked out."""
        self._relied_on = {*self._mapping.names(), *([] if "cohort" in names else ["dosed_on"])}
        self._relied_on |= {*self._mapping.needed, *filter(None, [self.event_grades])}
        self.dropped: set[str] = set()
        """The fields that were found by their usual names, and cannot be read."""
        self._left_out: set[tuple[str, int]] = set()
        """Each a field, and the identity of a subject for whom alone it cannot be read."""
        for field in (field for field in DETAIL_FIELDS if field in names and field not in self._relied_on):
            self._drop_if_unreadable(field, names[field], subjects)

    def _drop_if_unreadable(self, field: str, name: str, subjects: Sequence[RawSubject]) -> None:
        causes = [(raw, self._why_unreadable(raw, field)) for raw in subjects if self._cells(raw, field)]
        unreadable = [(raw, cause) for raw, cause in causes if cause]
        if not unreadable:
            return
        cause = unreadable[0][1]
        # The other patients' dates may be all that keeps them pending.
        if field in _OF_FOLLOW_UP and len(unreadable) < len(causes):
            self._left_out |= {(field, id(raw)) for raw, _ in unreadable}
            ids = [trimmed(cell.text)[:64] for raw, _ in unreadable for cell in raw.filled("subject")[:1]]
            self._notes.warnings.append(f"{quoted(name)} was not read for {some_of(ids or ['a row'])}, since {cause}")
            return
        self.dropped.add(field)
        self._notes.leave_unread("column", name)
        if field == "assessed_on":
            self._notes.doubt(f"Nobody's last assessment is known: {quoted(name)} could not be read as dates.")
        else:
            self._notes.warnings.append(f"{quoted(name)} was not read, since {cause}")

    def _why_unreadable(self, raw: RawSubject, field: str) -> str | None:
        for cell in self._cells(raw, field):
            try:
                self._value(field, cell)
            except BadValue as error:
                return f"{quoted(trimmed(cell.text))} {error}"
        return None

    def _cells(self, raw: RawSubject, field: str) -> list[Cell]:
        if (field, id(raw)) in self._left_out:
            return []
        cells = [cell for cell in raw.filled(field) if as_word(cell.text) not in UNKNOWN and field not in self.dropped]
        if field not in _OF_THE_DLT:
            return cells
        dlts = [cell for cell in raw.filled("dlt") if self._meanings.word("dlt", cell.label or cell.text) == "yes"]
        rows = {cell.instance for cell in dlts}
        return [cell for cell in cells if dlts and (cell.instance in rows or not cell.is_event)]

    def _value(self, field: str, cell: Cell) -> Any:
        text = cell.label or cell.text
        if isinstance(text, Unreadable) and not (field in _DATES and isinstance(text, SerialDate)):
            raise BadValue("is not a value that can be read. Type the value itself.")
        if field in _DATES:
            return self._calendar.date(cell)
        if field.endswith("grade"):
            if field == "worst_grade" and as_word(text) in UNKNOWN | PENDING:
                return None
            lowest = int(field == "dlt_grade")
            if not (match := re.match(rf"(?:grade ?|g)?([{lowest}-5])(?![0-9.,])", as_word(text))):
                raise BadValue(f"is not a grade from {lowest} to 5.")
            return int(match[1])
        if field == "response":
            return self._responses.read(cell)
        return checked_text(Title, text)

    def _values(self, raw: RawSubject, field: str, cells: Sequence[Cell] | None = None) -> list[tuple[Any, object]]:
        """Each with the row that it is in."""
        found = []
        for cell in self._cells(raw, field) if cells is None else cells:
            try:
                if (value := self._value(field, cell)) is not None:
                    found.append((value, cell.instance))
            except BadValue as error:
                self._notes.fault(cell.path, f"{quoted(trimmed(cell.text))} {error}")
        return found

    def unclear_dates(self, raw: RawSubject, cut_off: Date | None) -> UnclearDates | None:
        cells = {field: _dates_of(raw, field) for field in _OF_FOLLOW_UP}
        if all(self._cells(raw, field) or not cells[field] for field in _OF_FOLLOW_UP):
            return None
        starts, ends = (list(map(self._calendar.span, each)) for each in cells.values())
        return UnclearDates(
            min((last for _, last in starts), default=None), max((first for first, _ in ends), default=cut_off)
        )

    def describes_a_dlt(self, raw: RawSubject) -> bool:
        cells = (cell for field in _OF_THE_DLT for cell in raw.filled(field) if not cell.is_event)
        return any(as_word(cell.text) not in {*UNKNOWN, *NO, "none"} for cell in cells)

    def is_followed_by_cut_off(self, raw: RawSubject, details: Mapping[str, Any]) -> bool:
        return "assessed_on" in details and not _dates_of(raw, "assessed_on")

    def has_ungraded_event(self, raw: RawSubject) -> bool:
        return bool(self.event_grades and self._events.events_of(raw) - {row for _, row in self._grades(raw)})

    def _grades(self, raw: RawSubject) -> list[tuple[Any, object]]:
        return self._values(raw, "worst_grade", raw.filled(self.event_grades or ""))

    def _worst_of_the_events(self, raw: RawSubject, *, is_whole: bool) -> int | None:
        worst: int | None = max((grade for grade, _ in self._grades(raw)), default=None)
        if not is_whole or self.has_ungraded_event(raw):
            return worst if (worst or 0) >= 2 else None  # A mild event does not show that the others were mild.
        has_dlt = any(self._meanings.word("dlt", cell.label or cell.text) == "yes" for cell in raw.filled("dlt"))
        return 0 if self._events.shows_no_event(raw) and not has_dlt else worst

    def of(self, raw: RawSubject, cut_off: Date | None, *, is_whole: bool) -> dict[str, Any]:
        """As a subject's fields, without those that the source does not give."""
        found = {
            field: values for field in DETAIL_FIELDS if field in raw.cells and (values := self._values(raw, field))
        }
        choices = {"dosed_on": min, "assessed_on": max, "worst_grade": max, "response": max}
        details = {
            field: choices.get(field, min)(value for value, _ in values)
            for field, values in found.items()
            if field not in _OF_THE_DLT
        }
        if self.event_grades:
            details.pop("worst_grade", None)
            if (worst := self._worst_of_the_events(raw, is_whole=is_whole)) is not None:
                details["worst_grade"] = worst
        # Of several DLTs, the gravest is described.
        gravest = max(found.get("dlt_grade", ()), key=lambda pair: pair[0], default=None)
        first = gravest or min(found.get("dlt_onset_on", ()), key=lambda pair: pair[0], default=None)
        dlt = {
            name: next(
                (value for value, row in found[field] if first is None or row == first[1] or len(found[field]) == 1),
                None,
            )
            for field, name in _OF_THE_DLT.items()
            if field in found
        }
        # A date that is there and not known is not the cut-off's.
        if cut_off and not _dates_of(raw, "assessed_on") and details.get("dosed_on", Date.max) <= cut_off:
            details["assessed_on"] = cut_off
        if any(
            cell.is_event and re.match("(?:grade ?)?5", as_word(cell.label or cell.text))
            for cell in raw.filled("dlt_grade")
        ):
            details["worst_grade"] = 5
        return details | ({"dlt": dlt} if dlt else {})


def _dates_of(raw: RawSubject, field: str) -> list[Cell]:
    """The cells that stand for a date, whether or not it is known."""
    return [cell for cell in raw.cells.get(field, ()) if as_word(cell.missing_code or cell.text) not in _NO_DATE]
