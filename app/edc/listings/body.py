"""From the rows under a listing's header to its subjects."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from app.core.faults import Path
from app.core.subjects import subject_key
from app.edc.limits import MAX_SUBJECTS
from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import Cell, Merged, RawSubject, ZeroByFormula, refusal, trimmed
from app.edc.reading.columns import Column
from app.edc.reading.notes import some_of
from app.edc.reading.words import NO, as_word, squeezed

Rows = Iterable[tuple[Path, list[str]]]

_EVENT_HEADINGS = ("aeterm", "aedecod")
# In SDTM's RS. Target lesions can shrink in a patient whose disease progresses.
_PARTS_OF_A_RESPONSE = ("trgresp", "ntrgresp", "newlprog", "newlind")
_SHARED_BY_A_COHORT = ("cohort", "dose", "dose_level")


def is_activity_flag(heading: str) -> bool:
    """Rave's, which is 0 for a record that was removed."""
    return squeezed(heading) == "recordactive"


def rows_that_count(
    rows: Rows, names: Sequence[str], columns: Mapping[str, Column], assembly: Assembly
) -> Iterator[tuple[Path, list[str]]]:
    flags, removed = [at for at, name in enumerate(names) if is_activity_flag(name)], []
    reads_responses = "response" in columns and "response" in assembly.mapping.needed
    tests = [at for at, name in enumerate(names) if reads_responses and squeezed(name) == "rstestcd"]
    looked_up, has_words = [], False
    for path, row in rows:
        subject, dlt = (
            trimmed(row[columns["subject"].position])[:64],
            row[columns["dlt"].position] if "dlt" in columns else "",
        )
        if any(as_word(row[at]) in NO for at in flags):
            removed.append(subject)
            continue
        if any(as_word(row[at]) in _PARTS_OF_A_RESPONSE for at in tests):
            continue
        has_words |= dlt[:1].isalpha()
        if isinstance(dlt, ZeroByFormula):
            looked_up.append(subject)
        yield path, row
    if removed:
        assembly.warnings.append(f"Rows that are marked as removed were left out, for {some_of(removed)}.")
    if looked_up and has_words:
        assembly.doubt(
            f"A formula gives 0 as the DLT of {some_of(looked_up)}, in a column of words. That was read as no, but it "
            "is also what a lookup of an empty cell gives. Type the values."
        )


def is_event_log(names: Sequence[str], assembly: Assembly) -> bool:
    layout = assembly.mapping.one_row_per
    return layout == "event" or (layout is None and any(squeezed(name) in _EVENT_HEADINGS for name in names))


def one_a_row(
    rows: Rows,
    names: Sequence[str],
    columns: Mapping[str, Column],
    assembly: Assembly,
    joined: dict[object, RawSubject] | None = None,
) -> list[RawSubject]:
    """A subject's rows are put together in an adverse-event log, and with those of the files in `joined`."""
    is_log, subjects = is_event_log(names, assembly), {} if joined is None else joined
    for path, row in rows:
        subject_id = trimmed(row[columns["subject"].position])
        filled = {field: column for field, column in columns.items() if trimmed(row[column.position])}
        if not filled:
            continue
        is_joined = subject_id and (is_log or joined is not None)
        raw = subjects.setdefault(subject_key(subject_id) if is_joined else path, RawSubject(path))
        # An event whose DLT is blank is not the same as no event.
        has_event = is_log and "dlt" in columns and ("dlt_term" in filled or "dlt_term" not in columns)
        for field, column in (filled | {"dlt": columns["dlt"]} if has_event else filled).items():
            text = row[column.position]
            if isinstance(text, Merged) and text.text and field in _SHARED_BY_A_COHORT:
                text = text.text
            where = (*path, column.name)
            raw.add(field, Cell(text, where, column.unit, negative=column.negative, is_event=is_log, instance=path))
        if len(subjects) > MAX_SUBJECTS:
            raise refusal(f"There are more than {MAX_SUBJECTS} subjects.")
    return list(subjects.values())
