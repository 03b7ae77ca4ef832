"""One record for each subject, out of the cells that any reader has gathered."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from app.core.dates import Date
from app.core.doses import Dose
from app.core.limits import MAX_PATIENTS
from app.core.subjects import subject_key
from app.core.wording import some_of
from app.edc.mapping import FieldMapping
from app.edc.reading.cells import Cell, RawSubject, Unreadable, place_of, quoted, refusal, shown, trimmed
from app.edc.reading.columns import ONLY_IF_NEEDED
from app.edc.reading.dates import Calendar
from app.edc.reading.details import Details
from app.edc.reading.levels import check_level
from app.edc.reading.needed_fields import note_grades_from_events, note_what_is_lacking
from app.edc.reading.notes import Notes
from app.edc.reading.undecided import has_coded_dlt, has_open_dlt, has_open_evaluability
from app.edc.reading.units import same_unit
from app.edc.reading.values import BadValue, Meanings
from app.edc.reading.words import UNKNOWN, as_word
from app.edc.records import Answer, Finding, Listing, Stored, SubjectRecord
from app.edc.tables import Source
from app.trial.doubts import fingerprint

_LONGEST_REASON = 2000


class Assembly(Notes):
    def __init__(
        self, mapping: FieldMapping, doses: Sequence[Dose], cut_off: Date | None = None, stored: Stored | None = None
    ) -> None:
        super().__init__(mapping, stored or Stored())
        self.meanings = Meanings(mapping, doses)
        self.has_event_log = False
        """The DLTs are flags on an adverse-event log, in which a subject may have no row."""
        self._doses, self.cut_off = doses, cut_off
        self._place_of: dict[str, str] = {}
        self._skipped: list[str] = []
        self._held_back: list[str] = []
        self._coded: list[str] = []
        self._unjudged: list[str] = []
        self._placebo: dict[str, bool] = {}
        """Whether each had a DLT."""
        self._blank_is_undecided = False

    def records(
        self, subjects: Sequence[RawSubject], source: Source, calendar: Calendar
    ) -> tuple[list[SubjectRecord | None], Mapping[str, str]]:
        """None for a subject who is left out or has a fault. With the source's name for each field that was read."""
        changes_only, names = source.changes_only, self.mapping.names() | dict(source.names)
        details = Details(subjects, names, self.meanings, self, calendar, has_event_log=self.has_event_log)
        kept = self._without_named_cohorts(subjects, {f: name for f, name in names.items() if f not in details.dropped})
        flags = {self.meanings.word("dlt", cell.label or cell.text) for raw in subjects for cell in raw.filled("dlt")}
        # Only a flag that is Y or blank speaks by its blanks. One that is all blank may not have been filled in.
        self._blank_is_undecided = not self.mapping.blank_is_no and ("no" in flags or "yes" not in flags)
        made = [self._record(raw, kept, details, changes_only, source.from_redcap) for raw in subjects]
        records = list(filter(None, made))
        if len(records) > MAX_PATIENTS:
            raise refusal(f"There are {len(records)} treated subjects. A trial holds at most {MAX_PATIENTS}.")
        self._doubt_a_flag_with_no_noes(records, kept)
        if details.event_grades:
            kept = {**kept, "worst_grade": kept[details.event_grades]}
            note_grades_from_events(self, records, kept["worst_grade"], changes_only=changes_only)
        note_what_is_lacking(self, kept, changes_only=changes_only)
        return made, {field: name for field, name in kept.items() if name in source.names.values()}

    def listing(
        self, source: Source, records: tuple[SubjectRecord, ...], names: Mapping[str, str], findings: Iterable[Finding]
    ) -> Listing:
        with_dlts = [name for name, has_dlt in self._placebo.items() if has_dlt]
        for told, words, subjects in (
            (self.warnings, "Outcomes held back until their form is marked complete", self._held_back),
            (self.warnings, "Pending, as a DLT cell holds a code for a missing value", self._coded),
            (self.warnings, "Left out despite a DLT, as their every dose is 0", with_dlts),
            (
                self.remarks,
                "Left out, as their every dose is 0",
                [each for each in self._placebo if each not in with_dlts],
            ),
            (self.remarks, "Pending, as an event has no answer under the DLT", self._unjudged),
            (self.remarks, "Skipped for having no cohort, dose or outcome", self._skipped),
        ):
            if subjects:
                told.append(f"{words}: {some_of(subjects)}.")
        return Listing(
            source.format,
            records,
            tuple(self.warnings),
            names,
            source.changes_only,
            tuple(self.unread),
            tuple(dict.fromkeys([*findings, *self.findings])),
            tuple(self.remarks),
            left_out=tuple(self.left_out),
            has_event_log=self.has_event_log,
        )

    def _doubt_a_flag_with_no_noes(self, records: Sequence[SubjectRecord], names: Mapping[str, str]) -> None:
        """A CDISC flag is Y or blank, so there a blank may mean "not evaluable"."""
        answers = {record.evaluable for record in records}
        for record in records if "yes" in answers and not self.mapping.no_is_final else ():
            is_undated = record.days is None and not record.needs_proof and "no" not in answers
            is_presumed = (
                record.is_followed_by_cut_off
                and record.follow_up_days is None
                and (record.days or 0) >= self.mapping.window
            )
            if (record.dlt, record.evaluable) == ("no", "blank") and (is_undated or is_presumed):
                words = f"may not be evaluable: {quoted(names['evaluable'])} is blank, where others have a yes."
                self.findings.append(
                    Finding("not_evaluable", words, record.id, True, (), fingerprint(record.id, words))
                )

    def sort_out(self, raw: RawSubject) -> None:
        """Empties the cells that stand for no value, and moves "not evaluable" from the DLT to where it belongs."""
        for field, cells in list(raw.cells.items()):
            for index, cell in enumerate(cells if field != "subject" else ()):
                if field == "dlt" and self.meanings.says_not_evaluable(cell):
                    raw.add("evaluable", replace(cell, text="no", label=None))
                    cells[index] = replace(cell, text="", label=None)
                elif self.meanings.is_blank(cell):
                    cells[index] = replace(cell, text="", label=None, missing_code=trimmed(cell.text))

    def _record(
        self, raw: RawSubject, names: Mapping[str, str], details: Details, changes_only: bool, from_redcap: bool
    ) -> SubjectRecord | None:
        faults_before = len(self.faults)
        subject_id = self._agreed("subject", raw.filled("subject"))
        name = subject_id or place_of(raw.path)
        self._claim(subject_id, raw)
        if raw.had_placebo:
            self._placebo[name] = self._has_unfinished_dlt(raw)
            return None
        is_untreated = not _says_something(raw, changes_only) or (
            self.has_event_log and not changes_only and _was_never_dosed(raw)
        )
        if is_untreated and not self._has_unfinished_dlt(raw):
            self._skipped += [name] * (not changes_only or subject_key(name) not in self.stored)
            return None
        if not raw.filled("subject"):
            self.fault((*raw.path, names.get("subject", "subject")), "the subject's id is blank.")
        held = raw.cells if changes_only else names
        dlt, evaluable = self._outcome(raw, name)
        needs_proof = dlt == "blank" and "dlt" in held and self._is_silently_clear(raw, changes_only=changes_only)
        dlt = "no" if needs_proof else dlt
        could_look_clear = self.mapping.blank_is_no or self.has_event_log or raw.filled("dlt")
        if could_look_clear and dlt == "blank" and evaluable != "no" and has_coded_dlt(raw):
            self._coded.append(name)
        elif dlt == "blank" and evaluable != "no" and any(cell.is_event for cell in raw.cells.get("dlt", ())):
            self._unjudged.append(name)
        has_outcome = dlt != "blank" or evaluable == "no" or self._has_unfinished_dlt(raw)
        # REDCap is read while people type, and one record in the making must not hold up the others' DLTs.
        half_entered = from_redcap and not changes_only and not has_outcome and not _is_placed(raw)
        if not half_entered:
            self._check_placement(raw, names, name, changes_only)
        backfill = self._agreed("backfill", raw.filled("backfill"))
        given = details.of(raw, None if dlt == "yes" or evaluable == "no" else self.cut_off, is_whole=not changes_only)
        if dlt != "yes" and details.describes_a_dlt(raw):
            self._doubt_an_unmarked_dlt(raw, name)
        record = SubjectRecord(
            id=subject_id,
            place=place_of(raw.path),
            cohort=self._agreed("cohort", raw.filled("cohort")),
            dose_level=self._level(raw),
            dose_by_amount=bool(raw.filled("dose")),
            dlt=dlt if "dlt" in held else None,
            evaluable="pending"
            if evaluable == "blank" and has_open_evaluability(raw)
            else evaluable
            if "evaluable" in held or evaluable == "no"
            else None,
            follow_up_days=self._agreed("follow_up_days", raw.filled("follow_up_days")),
            backfill=None if backfill is None else backfill == "yes",
            reason=self._reason(raw.filled("reason")),
            item_reasons=self._item_reasons(raw),
            half_entered=half_entered,
            uuid=raw.uuid,
            from_event_log=any(cell.is_event for cell in raw.filled("dlt")),
            needs_proof=needs_proof,
            details=given,
            grade_is_a_minimum=bool(details.event_grades) and (changes_only or details.has_ungraded_event(raw)),
            no_is_final=self.mapping.no_is_final,
            unclear_dates=details.unclear_dates(raw, self.cut_off),
            is_followed_by_cut_off=details.is_followed_by_cut_off(raw, given),
            dlt_answers=self._dlt_answers(raw),
            dose_address=next((cell.address for field in ("dose", "dose_level") for cell in raw.filled(field)), ""),
        )
        # The source is refused all the same, but a pull can still store the DLT beside an unreadable response or grade.
        spared = {names.get(field) for field in ONLY_IF_NEEDED if field in self.mapping.needed}
        spared.add(names.get(details.event_grades or ""))
        own_faults = islice(reversed(self.faults), len(self.faults) - faults_before)
        return record if all(fault.path[-1] in spared for fault in own_faults) else None

    def _doubt_an_unmarked_dlt(self, raw: RawSubject, name: str) -> None:
        said = [cell.text for field in ("dlt_term", "dlt_grade", "dlt_onset_on") for cell in raw.filled(field)]
        words = "may have had a DLT: its term, grade or date is given, with no yes."
        self.findings.append(Finding("dlt", words, name, True, (), fingerprint(subject_key(name), said)))

    def _dlt_answers(self, raw: RawSubject) -> dict[str, Answer]:
        cells = (cell for cell in raw.cells.get("dlt", ()) if cell.address)
        # Only an event waits for its own answer.
        answers = {cell: self.meanings.word("dlt", cell.label or cell.text) or "no" for cell in cells}
        return {cell.address: "no" if said == "blank" and not cell.is_event else said for cell, said in answers.items()}

    def _is_silently_clear(self, raw: RawSubject, *, changes_only: bool) -> bool:
        """Whether a blank says "none so far". In a log that has noes, an event with a blank is still undecided."""
        if raw.filled("dlt") or has_coded_dlt(raw):
            return False
        return self.mapping.blank_is_no or (
            self.has_event_log and not changes_only and not (self._blank_is_undecided and raw.cells.get("dlt"))
        )

    def _without_named_cohorts(self, subjects: Sequence[RawSubject], names: Mapping[str, str]) -> Mapping[str, str]:
        """A name such as 1A says nothing of the order. Where there are dates, they do."""
        try:
            for cell in (cell for raw in subjects for cell in raw.filled("cohort") if "dosed_on" in names):
                self.meanings.read("cohort", cell)
        except BadValue:
            for raw in subjects:
                raw.cells.pop("cohort", None)
            self.leave_unread("column", names["cohort"])
            return {field: name for field, name in names.items() if field != "cohort"}
        return names

    def _claim(self, subject_id: str | None, raw: RawSubject) -> None:
        if subject_id is None:
            return
        if earlier := self._place_of.get(subject_key(subject_id)):
            detail = f"{quoted(subject_id)} is listed twice: it is also the id of {earlier}."
            advice = (
                " If only one row counts, say which in the mapping (where). If each is an event, choose "
                "“One row for each: Adverse event” (one_row_per)."
            )
            is_repeated_row = getattr(raw.filled("subject")[0].instance, "patient", None) == raw.path
            self.fault(raw.filled("subject")[0].path, detail + advice * is_repeated_row)
        else:
            self._place_of[subject_key(subject_id)] = place_of(raw.path)

    def _check_placement(self, raw: RawSubject, names: Mapping[str, str], name: str, changes_only: bool) -> None:
        for fields in (("cohort",) if "cohort" in names or changes_only else ("dosed_on",), ("dose", "dose_level")):
            if any(map(raw.filled, fields)):
                continue
            if not changes_only:
                column = next(names[field] for field in fields if field in names)
                self.fault((*raw.path, column), f"the {fields[0]} is blank, though the subject has other trial data.")
            elif any(field in raw.cells for field in fields):
                self.warnings.append(f"The {fields[0]} of {name} was emptied. What is stored stands, so check it.")

    def _level(self, raw: RawSubject) -> int | None:
        level: int | None = self._agreed("dose_level", raw.filled("dose_level"))
        by_amount: int | None = self._agreed("dose", raw.filled("dose"))
        if level and by_amount and level != by_amount:
            cell = raw.filled("dose")[0]
            stated = f"the level given is {level}, which is {self._doses[level - 1]}"
            self.fault(cell.path, f"{shown(cell)} is level {by_amount}, but {stated}.")
        for cell in raw.filled("unit"):
            if not same_unit(unit := trimmed(cell.label or cell.text), self.meanings.unit):
                self.fault(cell.path, f"the unit is {quoted(unit)}, but the ladder is in {self.meanings.unit!r}.")
        if level and not by_amount:
            check_level(raw.filled("dose_level")[0], level, self._doses, self.meanings, self)
        return by_amount or level

    def _outcome(self, raw: RawSubject, name: str) -> tuple[Answer, Answer]:
        cells = _finished(raw, "dlt")
        if cells and (len(self.mapping.outcome_events) > 1 or any(cell.is_event for cell in cells)):
            cells = [cell for cell in cells if self._read("dlt", cell) == "yes"] or cells
        dlt: Answer = self._agreed("dlt", cells) or "blank"
        if dlt == "no" and (
            has_open_dlt(raw, of_several_visits=len(self.mapping.outcome_events) > 1)
            or (self._blank_is_undecided and any(cell.is_event and not trimmed(cell.text) for cell in raw.cells["dlt"]))
        ):
            dlt = "blank"  # One of their events has not been judged yet.
        evaluable: Answer = self._agreed("evaluable", _finished(raw, "evaluable")) or "blank"
        if dlt == "yes" and evaluable == "no":
            cell = _finished(raw, "evaluable")[0]
            self.fault(cell.path, f"{shown(cell)} says not evaluable, but the subject had a DLT, which always counts.")
        # A finished DLT is never hidden. Anything milder waits for the form that contradicts it.
        dlt_drafts, evaluable_drafts = self._drafts(raw, "dlt"), self._drafts(raw, "evaluable")
        if "yes" in dlt_drafts and dlt != "yes":
            self.warnings.append(f"{name} has a DLT on a form that is not marked complete, and is pending until it is.")
            return "blank", "blank"
        if "no" in evaluable_drafts and dlt == "no" and evaluable != "no":
            self.warnings.append(f"{name} is not evaluable on a form that is not marked complete, and is pending.")
            return "blank", "blank"
        if dlt == "blank" and evaluable != "no" and "no" in (*dlt_drafts, *evaluable_drafts):
            self._held_back.append(name)
        return dlt, evaluable

    def _drafts(self, raw: RawSubject, field: str) -> list[Any]:
        return [self._read(field, cell) for cell in raw.filled(field) if not cell.finished]

    def _has_unfinished_dlt(self, raw: RawSubject) -> bool:
        return any(self.meanings.word("dlt", cell.label or cell.text) != "no" for cell in raw.filled("dlt"))

    def _item_reasons(self, raw: RawSubject) -> dict[str, str]:
        reasons = {}
        for field, cells in raw.cells.items():
            given = [Cell(cell.reason, cell.path) for cell in cells if trimmed(cell.reason)]
            if given and (reason := self._reason(given)):
                reasons["dose" if field == "dose_level" else field] = reason
        return reasons

    def _reason(self, cells: Sequence[Cell]) -> str | None:
        reasons = dict.fromkeys(filter(None, (self._read("reason", cell) for cell in cells)))
        joined = "; ".join(reasons)
        if len(joined) > _LONGEST_REASON:
            self.fault(cells[-1].path, f"the reasons together exceed {_LONGEST_REASON} characters.")
        return joined or None

    def _agreed(self, field: str, cells: Iterable[Cell]) -> Any:
        """The one value that the cells give, or None if they give none."""
        first: tuple[Cell, Any] | None = None
        for cell in cells:
            value = self._read(field, cell)
            if value is None or (value == "blank" and field not in ("subject", "reason")):
                continue
            if first is None:
                first = cell, value
            elif value != first[1] and not (field == "subject" and subject_key(value) == subject_key(first[1])):
                other = "another instance" if first[0].path == cell.path else place_of(first[0].path[:2])
                self.fault(cell.path, f"{shown(cell)} conflicts with {shown(first[0])} in {other}.")
        return first[1] if first else None

    def _read(self, field: str, cell: Cell) -> Any:
        if isinstance(cell.text, Unreadable):
            self.fault(cell.path, f"the cell holds {cell.text}. Type the value itself.")
            return None
        try:
            return self.meanings.read(field, cell)
        except BadValue as error:
            self.fault(cell.path, f"{shown(cell)} {error}")
            return None


def _finished(raw: RawSubject, field: str) -> list[Cell]:
    return [cell for cell in raw.filled(field) if cell.finished]


def _is_placed(raw: RawSubject) -> bool:
    return bool((raw.filled("cohort") or raw.filled("dosed_on")) and (raw.filled("dose") or raw.filled("dose_level")))


def _was_never_dosed(raw: RawSubject) -> bool:
    """A screen failure may have adverse events."""
    dates = [cell for cell in raw.filled("dosed_on") if as_word(cell.text) not in UNKNOWN]
    return not (dates or any(map(raw.filled, ("cohort", "dose", "dose_level"))))


def _says_something(raw: RawSubject, changes_only: bool) -> bool:
    if any(_finished(raw, field) for field in ("cohort", "dose", "dose_level", "dlt", "evaluable")):
        return True
    if not changes_only:
        return False
    # An emptied outcome is news, unless the cohort and the dose are empty too, as a screen failure's are.
    unplaced = "cohort" in raw.cells and ("dose" in raw.cells or "dose_level" in raw.cells)
    return not unplaced and not raw.cells.keys() <= {"subject", "reason"}
