"""What only the mapping can say. Until it does, the source is refused."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from app.core.dates import study_day
from app.core.wording import counted, number, some_of
from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import quoted, trimmed
from app.edc.reading.dates import Calendar, Span
from app.edc.reading.notes import AS_NO_BEARING
from app.edc.reading.units import same_unit
from app.edc.reading.values import readings
from app.edc.records import Question
from app.edc.screening.dosing import Exposure
from app.edc.screening.gathering import SourcePatient
from app.edc.screening.unread import Entries, Entry
from app.edc.screening.vocabulary import PART, is_unit
from app.edc.tables import Row

Dosed = Sequence[tuple[SourcePatient, Exposure]]

_ASKED = {
    "treatment": "holds several treatments. Which is the drug under test?",
    "schedule": "holds several schedules. Which one is this trial's?",
    "epoch": "holds several periods of dosing. Which count toward the dose and the DLT window?",
    "part": "divides the patients into parts or arms. Which of them make up this trial?",
}
# "XYZ 20 mg", "Cohort 2" and "High dose" only say the dose again.
_RESTATES_THE_DOSE = re.compile(
    r"[0-9.,]+ ?(?:x ?10\S*|[mun\u03bc]?g|mcg|[mk]?i?u|[kmg]bq|gy|cells)\b(?:/\w+)*"
    r"|\b(?:cohort|dose level|level|dl|cycle|c)[ -]*[0-9]+[a-z]?\b|\b(?:low|lo|mid|medium|high|hi|dose)\b"
)
_DAYS_IN = {"week": 7, "month": 30}


def questions_about(dosed: Dosed, entries: Entries, assembly: Assembly, calendar: Calendar) -> list[Question]:
    """`dosed` are the patients who had a dose."""
    unread = [
        (patient, exposure, row, entry)
        for patient, exposure in dosed
        for row in _rows_that_matter(patient, exposure)
        for entry in entries.of(row)
        if not entry.heading.is_ignored and not entry.is_about("where")
        if entry.heading.field is None or (entry.heading.field == "cohort" and PART.search(entry.said))
    ]
    dividers = list(_dividers(dosed, unread))
    # Another drug or another part has its own schedule, doses and unit, so those are asked about afterwards.
    return [each for topic, each in dividers if topic not in ("schedule", "epoch")] or [
        *(each for _, each in dividers),
        *_which_dose(dosed, assembly),
        *_units(unread, assembly),
        *_days(unread, assembly),
        *_first_days(unread, assembly, calendar),
    ]


Unread = Sequence[tuple[SourcePatient, Exposure, Row, Entry]]


def _rows_that_matter(patient: SourcePatient, exposure: Exposure) -> list[Row]:
    return [*(each.row for each in exposure.rows), *(row for row in patient.rows if not row.has_a_dose)]


def _topic(row: Row, entry: Entry) -> tuple[str, str] | None:
    """Of a value that may divide the rows, and what is left of that value to compare."""
    if row.table.repeats and not row.has_a_dose:
        return None
    rest = "".join(filter(str.isalnum, _RESTATES_THE_DOSE.sub("", entry.said)))
    if entry.is_about("part", "partner"):
        return "part", rest
    if topic := next((each for each in ("treatment", "schedule", "group") if entry.is_about(each)), None):
        return topic, rest
    named = PART.search(entry.said) or PART.search(f"{entry.heading.words} {entry.said}")
    if named and not entry.is_about("elsewhere", "remark"):
        return "part", named[0]
    return ("epoch", rest) if entry.is_about("epoch") and row.has_a_dose and not row.table.is_log else None


def _dividers(dosed: Dosed, unread: Unread) -> Iterator[tuple[str, Question]]:
    """Each with its topic."""
    found: dict[tuple[str, str], dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    shown: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    of_events, partners, amounts = set(), set(), {}
    for patient, exposure, row, entry in unread:
        name, amounts[patient.id] = entry.heading.name, exposure.rows[0].amount
        shown[name][trimmed(entry.cell.label or entry.cell.text)[:300]].add(patient.id)
        if divides := _topic(row, entry):
            found[name, divides[0]][divides[1]].add(patient.id)
            of_events |= {name} if row.table.is_log else set()
            partners |= {name} if entry.is_about("partner") else set()
    asked = set()
    for (name, topic), groups in found.items():
        patients = set().union(*groups.values())
        is_of_patients = sum(map(len, groups.values())) == len(patients)
        if name in partners and groups.keys() - {"n", "no", "0", "none"} and len(patients) < len(dosed):
            shown[name][""] = groups[""] = {patient.id for patient, _ in dosed} - patients
        is_harmless = (
            (topic == "epoch" and is_of_patients)  # It is each patient's present state.
            or (topic == "group" and all(len({amounts[each] for each in group}) == 1 for group in groups.values()))
            or (topic != "part" and name in of_events and not (is_of_patients and len(patients) == len(dosed)))
        )
        # ARMCD is a code for ARM.
        if (
            len(groups) > 1
            and not is_harmless
            and name not in asked
            and name.removesuffix("CD") not in shown.keys() - {name}
        ):
            asked.add(name)
            yield topic, _which_rows(name, _ASKED.get(topic, _ASKED["part"]), shown[name])


def _which_rows(name: str, asked: str, patients: Mapping[str, set[str]]) -> Question:
    values = {value: len(each) for value, each in patients.items()}
    found = some_of(
        [f"{quoted(value) if value else 'a blank'} ({counted(n, 'patient')})" for value, n in values.items()]
    )
    advice = f"It has {found}. List those that count in the mapping (where), or mark the column {AS_NO_BEARING}."
    return Question(name, f"The column {quoted(name)} {asked}", advice, values)


def _which_dose(dosed: Dosed, assembly: Assembly) -> Iterator[Question]:
    rising, falling = ([each for each in dosed if getattr(each[1], way)] for way in ("rises", "falls"))
    # One patient's dose may be reduced. If most are, their first row is something else.
    if assembly.mapping.dose_taken or not (changing := rising or falling * (len(falling) > max(len(dosed) / 2, 1))):
        return
    amounts = dict.fromkeys(each.amount for each in sorted(changing[0][1].rows, key=lambda each: each.day or ()))
    example = ", then ".join(number(each) for each in amounts if each)
    names = some_of([patient.id for patient, _ in changing])
    yield Question(
        "dose_taken",
        f"The dose {'rises' if rising else 'falls'} inside the DLT window for {names}: {changing[0][0].id} had "
        f"{example} {assembly.meanings.unit}. Which dose is under test?",
        "Say in the mapping whether it is the first or the highest (dose_taken), or which rows count (where).",
    )


def _units(unread: Unread, assembly: Assembly) -> Iterator[Question]:
    expected, asked = assembly.meanings.unit, set()
    for _, _, row, entry in unread:
        name, unit = entry.heading.name, trimmed(entry.cell.label or entry.cell.text)
        is_of_the_dose = row.has_a_dose or (entry.is_about("unit") and "dos" in entry.heading.words)
        is_a_unit = is_unit(unit) and (entry.is_about("unit") or (len(unit) > 2 or unit in ("mg", "ug", "\xb5g")))
        if (
            is_of_the_dose
            and is_a_unit
            and "unit" not in row.table.read
            and not same_unit(unit, expected)
            and name not in asked
        ):
            asked.add(name)
            yield Question(
                name,
                f"The column {quoted(name)} has the unit {quoted(unit)}, but the ladder is in {expected!r}.",
                f"Units are never converted. If this is not the dose's unit, mark the column {AS_NO_BEARING}.",
            )


def days_in(entry: Entry) -> float | None:
    """Under a heading that counts time."""
    found = (
        readings(re.sub(r" ?(?:d|days?)$", "", entry.said)) if entry.is_about("days") and len(entry.said) < 20 else ()
    )
    return min(found) * next((n for unit, n in _DAYS_IN.items() if unit in entry.heading.words), 1) if found else None


def _days(unread: Unread, assembly: Assembly) -> Iterator[Question]:
    short: dict[str, dict[str, None]] = defaultdict(dict)
    for patient, _, row, entry in unread:
        if (days := days_in(entry)) is None or days >= assembly.mapping.window or _is_answered(patient, assembly):
            continue
        if not row.table.repeats or re.search("follow|observ|on study|fu", entry.heading.words):
            short[entry.heading.name][patient.id] = None
    for name, patients in short.items():
        yield Question(
            name,
            f"The column {quoted(name)} may count days of follow-up, and is short of the DLT window for "
            f"{some_of(list(patients))}. Is it their follow-up?",
            f"If so, map it as “Days of follow-up” (follow_up_days). If not, mark it {AS_NO_BEARING}.",
        )


def _first_days(unread: Unread, assembly: Assembly, calendar: Calendar) -> Iterator[Question]:
    """An unread date of dosing that would open the window later, or show that it is still open."""
    window, last_seen, asked = assembly.mapping.window, dict[str, Span](), dict[str, dict[str, None]]()
    last_seen |= {p.id: span for p, _, _, e in unread if e.is_about("last_seen") and (span := calendar.bounded(e.cell))}
    for patient, _, _, entry in unread:
        if not (entry.is_about("first_day") and (day := calendar.bounded(entry.cell))):
            continue
        read, seen = (
            [span for cell in patient.filled(name) if (span := calendar.bounded(cell))]
            for name in ("dosed_on", "assessed_on")
        )
        until = max(seen, default=last_seen.get(patient.id))
        end = until.first if until else assembly.cut_off
        is_later = read and 1 < study_day(min(read).last, day.first) <= window
        is_vouched_for = assembly.mapping.no_is_final or any(map(patient.filled, ("follow_up_days", "evaluable")))
        if is_later or (not read and not is_vouched_for and end and study_day(day.last, end) < window):
            asked.setdefault(entry.heading.name, {})[patient.id] = None
    for name, patients in asked.items():
        yield Question(
            name,
            f"The column {quoted(name)} is not read, and would move the DLT window of {some_of(list(patients))}. "
            "Does the window open on that date?",
            f"If so, map it as “Date of the first dose” (dosed_on). If not, mark it {AS_NO_BEARING}.",
        )


def _is_answered(patient: SourcePatient, assembly: Assembly) -> bool:
    """Whether their follow-up is known, or makes no difference."""
    answers = {assembly.meanings.word("dlt", cell.label or cell.text) for cell in patient.filled("dlt")}
    is_blank = "no" not in answers and not (assembly.has_event_log or assembly.mapping.blank_is_no)
    return "yes" in answers or is_blank or any(map(patient.filled, ("follow_up_days", "assessed_on", "evaluable")))
