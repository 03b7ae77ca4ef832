"""Weighs a patient's signs against their record and their window. Each thing that happened is one finding."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from app.core.dates import Date, date_of_day, study_day
from app.core.wording import some_of
from app.edc.reading.cells import quoted
from app.edc.records import Finding, SubjectRecord
from app.edc.screening.signs import Sign, of_kind
from app.trial.doubts import DoubtKind, fingerprint

# A patient who stops is still seen for about this long, so only a later contact shows that they did not stop early.
_SAFETY_FOLLOW_UP_DAYS = 30


@dataclass(frozen=True)
class Screened:
    record: SubjectRecord
    signs: Sequence[Sign]
    window: float
    dosed_on: Date | None
    """The source's, or else the stored one."""

    def day_of(self, date: Date) -> float | None:
        return study_day(self.dosed_on, date) if self.dosed_on else None

    def is_inside(self, sign: Sign) -> bool:
        """Whichever day its date means."""
        return bool(sign.day and self.dosed_on and sign.day.last <= date_of_day(self.dosed_on, self.window))

    def is_after(self, sign: Sign, day: float) -> bool:
        return bool(sign.day and (self.day_of(sign.day.first) or 0) > day)

    def names_an_early_day(self, sign: Sign) -> bool:
        day = re.search(r"\b(?:day ?|(?<![0-9])d)(\d{1,3})\b", sign.said)
        return day is not None and int(day[1]) < self.window

    @property
    def days_seen(self) -> float:
        """By their own last contact, and not by a cut-off."""
        return 0 if self.record.is_followed_by_cut_off else self.record.days or 0

    @property
    def was_seen_long_after(self) -> bool:
        return self.days_seen > self.window + _SAFETY_FOLLOW_UP_DAYS

    @property
    def is_taken_as_clear(self) -> bool:
        """So far, and with nobody's word that they are evaluable."""
        return self.record.dlt in ("no", None) and self.record.evaluable not in ("yes", "no")

    def finding(self, kind: DoubtKind, words: str, signs: Sequence[Sign], *, holds: bool = True) -> Finding:
        places = list(dict.fromkeys(each.place for each in signs))
        # A second report of a DLT is news, where a death or a leaving is only told again.
        said = (
            sorted(f"{each.place} {each.said}" for each in signs)
            if kind == "dlt"
            else sorted({each.said for each in signs})
        )
        evidence = fingerprint(kind, self.record.id.casefold(), self.dosed_on, said)
        seen_in = f", going by {some_of([quoted(place) for place in places], 5)}" if places else ""
        days = {self.day_of(each.day.first) for each in signs if each.day and each.day.first == each.day.last}
        seen_in += f" (day {day})" if len(days) == 1 and (day := days.pop()) else ""
        columns = tuple(places) if all(each.is_unread for each in signs) else ()
        return Finding(kind, f"{words}{seen_in}.", self.record.id, holds, columns, evidence)


def died_in_the_window(patient: Screened) -> bool:
    deaths = [each for each in of_kind(patient.signs, "death") if each.is_plain]
    return any(patient.is_inside(each) or (each.is_of_a_dlt and each.day is None) for each in deaths)


def with_grade_5(patient: Screened, *, is_final: bool) -> SubjectRecord:
    """Nobody is followed beyond their death. An outcome that `is_final` here takes a reason to reopen, so it stands."""
    record = patient.record
    details = {**record.details, "worst_grade": 5}
    if record.is_followed_by_cut_off and not is_final:
        last = max((each.day.first for each in of_kind(patient.signs, "death") if each.day), default=None)
        details["assessed_on"] = min(details["assessed_on"], max(last or Date.min, patient.dosed_on or Date.min))
    return replace(record, details=details)


def findings_of(patient: Screened, *, was_dosed_later: bool) -> Iterator[Finding]:
    signs, record = patient.signs, patient.record
    # A date at the window's end is that of its assessment.
    dlts = [
        each for each in of_kind(signs, "dlt") if not (each.is_ignored or patient.is_after(each, patient.window - 1))
    ]
    if record.dlt != "yes" and dlts:
        yield patient.finding("dlt", "may have had a DLT that is not stored", dlts)
    if removed := of_kind(signs, "removed"):
        yield patient.finding("removed", "may be deleted or archived in the source", removed)
    death = None if record.details.get("worst_grade") == 5 else _death(patient)
    if death:
        yield death
    if record.details.get("worst_grade") == 5 or (death and death.holds) or removed:
        return
    if record.dlt in ("no", None) and record.evaluable != "no":
        yield from list(_not_followed_through(patient, was_dosed_later=was_dosed_later))[:1]


def _death(patient: Screened) -> Finding | None:
    """One from the disease, after the window, bears on no dose."""
    if not (deaths := of_kind(patient.signs, "death")):
        return None
    dated = [each for each in deaths if each.day]

    def is_after(day: float) -> bool:
        return all(patient.is_after(each, day) for each in dated) if dated else patient.days_seen > day

    causes = [each for each in deaths if each.has_a_cause or each.is_of_the_disease]
    if causes and all(each.is_of_the_disease for each in causes) and is_after(patient.window):
        return None
    if is_after(patient.window + _SAFETY_FOLLOW_UP_DAYS) and not causes:
        return patient.finding("death", "died long after the DLT window, of no stated cause", deaths, holds=False)
    return patient.finding("death", "may have died, which is not stored", deaths)._replace(stands_alone=True)


def _not_followed_through(patient: Screened, *, was_dosed_later: bool) -> Iterator[Finding]:
    """The plainest first."""
    signs, window, stopped = patient.signs, patient.window, "may have stopped before the end of the DLT window"
    stops = of_kind(signs, "stopped")
    if named := list(filter(patient.names_an_early_day, stops)):
        yield patient.finding("stopped_early", stopped, named)
    if not patient.is_taken_as_clear:
        return
    if uncounted := [each for each in of_kind(signs, "not_counted") if not patient.is_after(each, window)]:
        yield patient.finding("not_evaluable", "may not be evaluable", uncounted)
    seen = of_kind(signs, "last_seen") if patient.record.is_followed_by_cut_off else []
    is_cleared = (patient.record.days or window) >= window
    if early := [each for each in (*stops, *seen * is_cleared) if each.day and not patient.is_after(each, window - 1)]:
        unknown = ", though their date of dosing is not read" * (patient.dosed_on is None)
        yield patient.finding("stopped_early", stopped + unknown, early)
    if stops and not was_dosed_later and not any(each.day for each in stops):
        yield patient.finding(
            "stopped_early", "stopped on a day that is not given", stops, holds=not patient.was_seen_long_after
        )
    if patient.record.days is None and (unfinished := of_kind(signs, "unfinished")):
        yield patient.finding("not_evaluable", "may still be inside the DLT window", unfinished)
