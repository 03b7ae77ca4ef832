"""What a patient's rows show, beyond the fields that are read."""

import re
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import Cell
from app.edc.reading.columns import CHECKBOX
from app.edc.reading.dates import Calendar, Span
from app.edc.reading.words import NO, YES
from app.edc.screening import vocabulary
from app.edc.screening.gathering import SourcePatient, is_outcome_visit
from app.edc.screening.unread import Entries, Entry
from app.edc.tables import Row

Kind = Literal["dlt", "death", "stopped", "last_seen", "not_counted", "unfinished", "removed"]

_NOTHING = NO | {"none", "not applicable", "alive", "living", "ongoing", "no dlt", "pending"}
_MAY_TELL_OF_A_DEATH = (None, "dlt_term", "dlt_grade", "worst_grade", "not_evaluable_reason", "assessed_on")


class Sign(NamedTuple):
    kind: Kind
    place: str
    """The column, visit or worksheet."""
    said: str
    """With what tells its row from the patient's others."""
    day: Span | None = None
    is_unread: bool = True
    is_ignored: bool = False
    is_plain: bool = False
    """A code, a flag or a date of its own column, and not free text."""
    has_a_cause: bool = False
    is_of_a_dlt: bool = False
    is_of_the_disease: bool = False


class Signs:
    def __init__(self, entries: Entries, assembly: Assembly, calendar: Calendar) -> None:
        self._entries, self._assembly, self._calendar = entries, assembly, calendar

    def of(self, patient: SourcePatient) -> list[Sign]:
        found = [sign for row in patient.rows for sign in self._of_row(row, is_read=True)]
        for row in patient.aside:
            signs = list(self._of_row(row, is_read=False))
            if not any(sign.kind == "removed" for sign in signs):
                found += signs
        return found

    def _of_row(self, row: Row, *, is_read: bool) -> Iterator[Sign]:
        entries = list(self._entries.of(row))
        flag = row.cell("dlt")
        has_dlt = flag is not None and self._assembly.meanings.word("dlt", flag.label or flag.text) == "yes"
        onset = self._day(each for each in entries if each.is_the_onset)
        event = " ".join(
            [*(each.said for each in entries if _is_a_term(each) or each.is_about("grade")), str(onset or "")]
        )
        if has_dlt and not (is_read and is_outcome_visit(row.visit, self._assembly.mapping)):
            place = row.table.sheet or (row.visit if is_read else None) or row.table.read["dlt"].name
            yield Sign(
                "dlt", place, f"yes {event}", None, is_read or bool(row.table.sheet), self._assembly.is_ignored(place)
            )
        is_milestone = any(vocabulary.MILESTONE.search(each.said) for each in entries if _is_disposition(each))
        stopped_on = None if is_milestone else self._day(each for each in entries if each.is_about("stop"))
        is_of_the_disease = any(vocabulary.DISEASE.search(each.said) and _may_name_a_cause(each) for each in entries)
        for entry in entries:
            name, own = entry.heading.name, self._date_in(entry)
            said = "yes" if entry.said in YES else str(own or entry.said)
            if entry.heading.field in _MAY_TELL_OF_A_DEATH and (is_plain := _tells_of_a_death(entry, own)) is not None:
                is_of_an_event = entry.said == "fatal" or entry.is_about("outcome", "grade") or _is_a_term(entry)
                day = own or (onset if is_of_an_event else stopped_on if entry.is_about("stop") else None)
                has_cause = (is_of_an_event and day is not None) or entry.is_about("cause")
                about = {"is_of_a_dlt": has_dlt and is_of_an_event, "is_of_the_disease": is_of_the_disease}
                yield Sign("death", name, said, day, is_unread=False, is_plain=is_plain, has_a_cause=has_cause, **about)
            elif entry.heading.field == "subject" and vocabulary.REMOVED.search(entry.said):
                yield Sign("removed", name, said, is_unread=False)  # Castor marks the id itself.
            elif entry.is_open and (kind := self._kind_of(entry, row, own, is_milestone=is_milestone)):
                is_of_its_event = row.table.is_log and re.search("acn|action|due to|led to", entry.heading.words)
                day = own or (None if kind == "dlt" else onset if is_of_its_event else stopped_on)
                yield Sign(
                    kind,
                    row.table.sheet or name,
                    f"{said} {event} {entry.cell.address}" if kind == "dlt" else said,
                    day,
                )

    def _date_in(self, entry: Entry) -> Span | None:
        is_dated = entry.is_about("death", "stop", "last_seen", "dlt")
        return self._calendar.bounded(entry.cell) if is_dated else None

    def _day(self, entries: Iterator[Entry]) -> Span | None:
        return next(filter(None, (self._calendar.bounded(each.cell) for each in entries)), None)

    def _kind_of(self, entry: Entry, row: Row, own: Span | None, *, is_milestone: bool) -> Kind | None:
        said = entry.heading.words if entry.said in YES else entry.said  # A yes says what its heading says.
        if entry.said in NO and entry.is_about("on_study"):
            return "stopped"
        if entry.said in NO:
            is_a_count = entry.is_about("counts") and "evaluable" not in row.table.read
            return ("removed" if "active" in entry.heading.words else "not_counted") if is_a_count else None
        if entry.is_about("dlt"):
            if own and not vocabulary.DATE_OF_A_DLT.search(entry.heading.words):
                return None  # It may as well be the day of a form.
            return None if entry.said in _NOTHING or _is_another_option(entry.cell, entry.heading.name, row) else "dlt"
        if vocabulary.REMOVED.search(said):
            return "removed"
        if entry.said not in YES and vocabulary.DLT.search(said) and not entry.is_about("form"):
            return "dlt"
        if entry.is_about("elsewhere", "term"):
            return None
        if vocabulary.NOT_COUNTED.search(said) or (vocabulary.INTERRUPTED.search(said) and not row.table.is_log):
            return "not_counted"
        if vocabulary.STOPPED.search(said) or (entry.is_about("stop") and not is_milestone and said not in _NOTHING):
            return "stopped"
        if own and entry.is_about("last_seen"):
            return "last_seen"
        return "unfinished" if not row.table.repeats and vocabulary.UNFINISHED.search(entry.said) else None


def _is_disposition(entry: Entry) -> bool:
    return entry.is_about("stop") or entry.heading.words == "dscat"


def _is_a_term(entry: Entry) -> bool:
    return entry.heading.field == "dlt_term" or entry.is_about("term")


def _may_name_a_cause(entry: Entry) -> bool:
    """That the disease progressed does not say what the patient died of."""
    return _is_a_term(entry) or entry.is_about("cause", "death") or vocabulary.DEATH.search(entry.said) is not None


def _tells_of_a_death(entry: Entry, own: Span | None) -> bool | None:
    """Whether it does so plainly. None if it does not."""
    if entry.said in NO:
        return False if entry.is_about("alive") else None
    if entry.is_about("death"):
        return None if entry.said in _NOTHING else own is not None or entry.said in YES
    if entry.is_about("grade") and re.fullmatch("(?:g|grade )?5", entry.said):
        return True
    is_a_code = entry.said == "g5" and not entry.is_about("remark")
    if is_a_code or entry.is_about("elsewhere") or not vocabulary.DEATH.search(entry.said):
        return None
    return entry.said in ("fatal", "death", "died", "dead", "deceased")


def _is_another_option(cell: Cell, name: str, row: Row) -> bool:
    """Of a checkbox: without its label, a tick may well mean "none"."""
    stem, is_a_box, _ = name.partition(CHECKBOX)
    read = row.table.read.get("dlt")
    return bool(is_a_box) and (cell.label is None or (read is not None and read.name.startswith(stem + CHECKBOX)))


def of_kind(signs: Sequence[Sign], *kinds: Kind) -> list[Sign]:
    return [each for each in signs if each.kind in kinds]
