"""Judges the columns that were not read, by their values as well as their headings. It only ever raises doubts."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from app.core.caching import cached_property
from app.core.faults import Path
from app.core.subjects import subject_key
from app.edc.listings.body import is_event_log
from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import Cell, quoted, trimmed
from app.edc.reading.columns import CHECKBOX, Column
from app.edc.reading.notes import AS_NO_BEARING
from app.edc.reading.units import is_dose_unit, same_unit
from app.edc.reading.values import BadValue
from app.edc.reading.words import NO, UNKNOWN, YES, as_word, folded, squeezed
from app.trial.briefing import DOUBTS_A_DEATH

_ABOUT_DLT = re.compile(r"dlt|dose ?limiting")
_ABOUT_TIME = re.compile(r"date|dat$|dtc?$|day|window|period|follow|week|complete|assess|eval|reason|comment|set$")
_TELLING = re.compile(
    r"\b(?:(?:not|non)[ -]?evaluable|[iu]nevaluable|withdr[ae]w(?:n|al)?|screen fail\w*|not (?:dosed|treated)|replaced"
    r"|died|death|fatal|lost to\b.*|ltfu|discontinu\w+"
    r"|off (?:study|treatment)|doses (?:taken|missed)|missed doses?)\b"
    r"|(?<!no )(?<!not a )\b(?:dlt|dose[ -]?limiting)\b(?![ -](?:period|window|assess|eval|obs|free))"
)
_REMOVED = re.compile(r"\b(?:removed|deleted|inactive|inactivated|void(?:ed)?|in error|duplicate)\b")
_FATAL = re.compile(
    r"\b(?:died|death|dead|deceased|fatal|passed away|expired|g(?:r|rade)?\.? ?5)\b|^(?:aesdth|dod|dth[a-z]*)$"
)
_LIVING = re.compile(r"alive|living|none|not applicable")
_ABOUT_GRADES = re.compile(r"grade|ctcae|tox")
_ABOUT_A_DATE = re.compile(r"date|dat$|dtc?$|onset")
_ABOUT_THE_WINDOW = re.compile(r"window|period|follow|week|complete|assess|eval|obs|end|review|free")
# Beside an event, these say only that it has not ended.
_UNFINISHED = re.compile(r"\b(?:ongoing|pending)\b")
# A log's other flags, such as "Serious", are about the event.
_ABOUT_COUNTING = re.compile(r"eval|evl|analys|complet|\bactive|valid|dosed|protocol|on study|alive|^(?:saf|pprot)fl")
_ABOUT_LEAVING = re.compile(r"death|died|dth|off(?:study|treat)|endof|withdr|discont|last|^rfendtc|^eo[st]")
_UNIT_HEADINGS = ("unit", "units", "doseunit", "doseunits", "dosu", "exdosu", "ecdosu")
# Enough to tell a flag from free text.
_KEPT = 25
_PUTS_IN_DOUBT = 'has words that put the "no DLT" in doubt'
_REPORTS_A_DEATH = f"{DOUBTS_A_DEATH} that is not marked as a DLT of grade 5"


@dataclass
class _Seen:
    name: str
    heading: str
    """Squeezed."""
    words_where_cleared: set[str] = field(default_factory=set)
    """Its values beside a "no DLT"."""
    doubts: dict[str, dict[str, None]] = field(default_factory=dict)
    """The subjects, by what is odd about their value."""

    @cached_property
    def spaced(self) -> str:
        return _spaced(self.name)

    def note(self, oddity: str, subject: str) -> None:
        self.doubts.setdefault(oddity, {})[subject] = None


class UnreadColumns:
    def __init__(self, names: Sequence[str], read: Mapping[str, Column], used: set[int], assembly: Assembly) -> None:
        """`used` are the positions of the columns that served in some other way."""
        self._read, self._assembly = read, assembly
        self._is_log = is_event_log(names, assembly)
        self._cleared: set[str] = set()
        self._settled: set[str] = set()
        """Those with a DLT, or not evaluable, in any of their rows."""
        self._graded_5: set[str] = set()
        taken = used | {column.position for column in read.values()}
        unread = {position: name for position, name in enumerate(names) if name and position not in taken}
        for name in unread.values():
            assembly.leave_unread("column", name)
        self._watched = {
            position: _Seen(name, squeezed(name)) for position, name in unread.items() if not assembly.is_settled(name)
        }

    def watching(self, rows: Iterable[tuple[Path, list[str]]]) -> Iterator[tuple[Path, list[str]]]:
        for path, row in rows:
            if self._watched:
                self._see(path, row)
            yield path, row
        self._conclude()

    def _see(self, path: Path, row: Sequence[str]) -> None:
        subject = trimmed(row[self._read["subject"].position])[:64]
        # In a table without the DLT, anyone may be among those who count as free of one.
        dlt = self._assembly.meanings.word("dlt", row[self._read["dlt"].position]) if "dlt" in self._read else "no"
        is_settled = dlt == "yes" or self._is_marked_not_evaluable(row)
        is_silently_clear = dlt == "blank" and (self._is_log or self._assembly.mapping.blank_is_no)
        is_cleared = (dlt == "no" or is_silently_clear) and not is_settled
        if is_settled or is_cleared:
            (self._settled if is_settled else self._cleared).add(subject_key(subject))
        if dlt == "yes" and self._is_grade_5(row):
            self._graded_5.add(subject_key(subject))
        for position, seen in self._watched.items():
            heading, word = seen.heading, as_word(row[position][:300])
            if is_cleared and len(seen.words_where_cleared) < _KEPT:
                seen.words_where_cleared.add(word)
            if _may_be_a_death(seen, word):
                seen.note(_REPORTS_A_DEATH, subject)
            if not word or word in NO or word in UNKNOWN:
                continue
            if heading in _UNIT_HEADINGS:
                self._check_unit((*path, seen.name), trimmed(row[position]))
            elif dlt != "yes" and _says_there_was_a_dlt(heading):
                if word not in ("none", "no dlt") and CHECKBOX not in seen.name:
                    seen.note("may report a DLT that the column which was read does not", subject)
            elif "dos" in heading and self._is_another_dose(row, row[position]):
                seen.note("holds another dose of the ladder than the one that was read", subject)
            elif oddity := self._oddity(seen.name, word, is_cleared=is_cleared):
                seen.note(oddity, subject)
            elif is_cleared and _ABOUT_LEAVING.search(heading) and re.search("[0-9]", word) and "name" not in heading:
                self._assembly.may_have_left.setdefault(seen.name, []).append(subject)

    def _oddity(self, name: str, word: str, *, is_cleared: bool) -> str | None:
        """A yes says what its heading says."""
        is_flag = word in YES and not _ABOUT_DLT.search(squeezed(name))
        said = _spaced(name) if is_flag else word.replace("_", " ")
        if _REMOVED.search(said):
            # In a log, that may be one event or the whole patient, so nothing is left out on a guess.
            return "may mark as removed a row that still counts (if so, leave the row out of the export)"
        if _FATAL.search(said):
            return None  # That has a doubt of its own.
        is_unfinished = is_cleared and not self._is_log and _UNFINISHED.search(word)
        return _PUTS_IN_DOUBT if is_unfinished or _TELLING.search(said) else None

    def _is_grade_5(self, row: Sequence[str]) -> bool:
        column = self._read.get("dlt_grade")
        return column is not None and re.match("(?:grade ?)?5", as_word(row[column.position])) is not None

    def _is_marked_not_evaluable(self, row: Sequence[str]) -> bool:
        column, meanings = self._read.get("evaluable"), self._assembly.meanings
        read = meanings.negated_word if column and column.negative else meanings.word
        return column is not None and read("evaluable", row[column.position]) == "no"

    def _check_unit(self, path: Path, unit: str) -> None:
        expected = self._assembly.meanings.unit
        if is_dose_unit(unit) and not same_unit(unit, expected):
            advice = f"If this is not the dose's unit, mark the column {AS_NO_BEARING}."
            self._assembly.fault(path, f"the unit is {quoted(unit)}, but the ladder is in {expected!r}. {advice}")

    def _is_another_dose(self, row: Sequence[str], text: str) -> bool:
        name = "dose" if "dose" in self._read else "dose_level"
        if name not in self._read:
            return False
        column, meanings = self._read[name], self._assembly.meanings
        with suppress(BadValue):
            return meanings.read("dose", Cell(text, ())) != meanings.read(name, Cell(row[column.position], ()))
        return False

    def _conclude(self) -> None:
        cleared = self._cleared - self._settled
        for seen in self._watched.values():
            if in_doubt := [each for each in seen.doubts.pop(_PUTS_IN_DOUBT, ()) if subject_key(each) in cleared]:
                seen.doubts[_PUTS_IN_DOUBT] = dict.fromkeys(in_doubt)
            if died := [
                each for each in seen.doubts.pop(_REPORTS_A_DEATH, ()) if subject_key(each) not in self._graded_5
            ]:
                seen.doubts[_REPORTS_A_DEATH] = dict.fromkeys(died)
            for oddity, subjects in seen.doubts.items():
                text = f"The column {quoted(seen.name)} was not read, and {oddity}"
                self._assembly.doubts_about_subjects.append((seen.name, text, list(subjects)))
            is_of_patients = not self._is_log or _ABOUT_COUNTING.search(_spaced(seen.name))
            if is_of_patients and not seen.doubts and "evaluable" not in self._read and _divides_the_cleared(seen):
                self._assembly.doubt_about(
                    seen.name,
                    f"The column {quoted(seen.name)} was not read. It is a yes or no that may say who is evaluable.",
                )


def _spaced(heading: str) -> str:
    """IsDeleted and is_deleted are both "is deleted"."""
    return folded(re.sub("(?<=[a-z])(?=[A-Z])|_", " ", heading[:300]))


def _may_be_a_death(seen: _Seen, word: str) -> bool:
    """By the value's words, or by any answer but no under a heading about death, such as a date or a cause."""
    if word in NO:
        return seen.heading.endswith("alive")
    if not word or word in UNKNOWN or _LIVING.fullmatch(word):
        return False
    is_grade_5 = _ABOUT_GRADES.search(seen.heading) and re.fullmatch("g?5", word)
    return bool(is_grade_5 or _FATAL.search(word.replace("_", " ")) or _FATAL.search(seen.spaced))


def _says_there_was_a_dlt(heading: str) -> bool:
    """Whether any value under it does. A date of the DLT does, and one of its window does not."""
    is_the_onset = _ABOUT_A_DATE.search(heading) and not _ABOUT_THE_WINDOW.search(heading)
    return bool(_ABOUT_DLT.search(heading) and (is_the_onset or not _ABOUT_TIME.search(heading)))


def _divides_the_cleared(seen: _Seen) -> bool:
    """Whether it is a flag that sets some of the patients with no DLT apart, or says no to all under a telling name."""
    words = {"" if word in UNKNOWN else word for word in seen.words_where_cleared}
    if CHECKBOX in seen.name or not words <= YES | NO | {""} or words <= {"f", ""}:
        return False
    answers = {word in YES for word in words}
    return len(answers) == 2 or (bool(words & NO) and re.search("ev[al]|analys|complet", folded(seen.name)) is not None)
