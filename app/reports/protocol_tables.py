"""The tables that a protocol prints: for every number of patients at a dose, the DLTs that lead to each action."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from app.core.arrays import Bools, Ints
from app.core.decision_table import decision_table
from app.core.evidence import Evidence
from app.core.interval_design import IntervalDesign
from app.core.rules import Rules
from app.core.safety.rules.enough_at_dose import ENOUGH
from app.reports import outcomes as does
from app.reports.outcomes import Place, every_count, places, stops_at_the_lowest_dose
from app.reports.tables import Cell, Table

MOST_PATIENTS = 144
_COLUMNS = 12
# Cells with pending patients grow with the cube of the number treated.
_PENDING_PARTS = (range(1, 7), range(7, 10), range(10, 13), range(13, 16))
_NO_ESCALATION, _LOWEST_STOPS = "No escalation", "At the lowest dose: stop"
_TONES = {
    does.ESCALATE: "escalate",
    does.ESCALATE_IF: "escalate",
    does.STAY: "stay",
    does.WAIT: "wait",
    does.DEESCALATE: "deescalate",
    does.PAUSE: "deescalate",
    does.END: "wait",
    does.STOP: "exclude",
    does.EXCLUDE: "exclude",
}
_LETTERS = dict(zip(_TONES, ("E", "E*", "S", "W", "D", "P", "End", "Stop", "X"), strict=True))
_IF_COHERENT = (
    f"{does.ESCALATE_IF}: unless the latest cohort's own DLT rate is above the target; then the action is to stay."
)


def reads_the_counts_alone(rules: Rules) -> bool:
    """Whether the patients and DLTs at the current dose give the design's action."""
    return isinstance(rules.design, IntervalDesign) and not rules.design.uses_responses


def _most_at_a_dose(rules: Rules, highest_open: int) -> int:
    protocol, design = rules.protocol, rules.design
    if rules.backfill:
        nobody, top = np.zeros((1, len(protocol.doses)), dtype=int), np.array([len(protocol.doses)])
        cap = rules.backfill.backfill_places(Evidence(nobody, nobody, top, top, responses=nobody + 1)).max()
        return protocol.max_sample_size + max(int(cap), 0)
    last = design.table_patients if isinstance(design, IntervalDesign) else None
    if last is None or last >= protocol.max_sample_size:
        return protocol.max_sample_size
    # The design's own last column is the most, if the trial ends there rather than stay or come back.
    counts = np.full(last + 1, last), np.arange(last + 1)
    top_dose = Place(rules, highest_open, highest_open)
    found = [place.outcomes(place.evidence(*counts)) for place in (top_dose, *places(rules, highest_open))]
    goes_on = does.END not in found[0] or np.isin(found, (does.STAY, does.ESCALATE_IF)).any()
    return protocol.max_sample_size if goes_on else last


def _span(counts: list[int], patients: int) -> str:
    runs = [[count for _, count in run] for _, run in groupby(enumerate(counts), lambda pair: pair[1] - pair[0])]
    return ", ".join(
        str(first) if not rest else f"≥{first}" if first and rest[-1] == patients else f"{first}–{rest[-1]}"
        for first, *rest in runs
    )


def _in_parts(caption: str, rows: dict[str, Bools], patients: Ints, dlts: Ints, legend: str) -> Iterator[Table]:
    """Each of `rows` says where its heading holds."""
    most, tones = int(patients[-1]), _TONES | {_LOWEST_STOPS: "exclude", "Inadmissible": "exclude"}
    for first in range(1, most + 1, _COLUMNS):
        sizes = range(first, min(first + _COLUMNS, most + 1))
        body = []
        for heading, holds in rows.items():
            spans = [_span(dlts[holds & (patients == size)].tolist(), size) for size in sizes]
            if any(spans):
                body.append((heading, *(Cell(span, tones.get(heading, "stay") * bool(span)) for span in spans)))
        part = f", {first} to {sizes[-1]} patients" * (most > _COLUMNS and len(sizes) > 1)
        if body:
            header = ("Evaluable patients", *map(str, sizes))
            yield Table.of(caption + part, header, body, legend, is_grid=True)


def _where(place: Place) -> str:
    return str(place.rules.protocol.dose(place.level)) if place.highest_open <= 2 else "the current dose"


def _after_titration(rules: Rules, caption: str) -> str:
    return f"After titration: {caption}" if rules.protocol.titration else caption[0].upper() + caption[1:]


def _actions(place: Place, patients: Ints, dlts: Ints) -> tuple[str, dict[str, Bools], str]:
    found = place.outcomes(place.evidence(patients, dlts))
    legend = _IF_COHERENT * (does.ESCALATE_IF in found)
    return f"DLTs at {_where(place)} that lead to each action", {name: found == name for name in _TONES}, legend


def _limits(place: Place, patients: Ints, dlts: Ints) -> tuple[str, dict[str, Bools], str]:
    evidence = place.evidence(patients, dlts)
    rows = {_NO_ESCALATION: place.bars_escalation(evidence)}
    own = place.rules.design.protocol_thresholds(patients, dlts)
    rows |= {heading: holds | rows.get(heading, False) for heading, holds in own.items()}
    rows[does.EXCLUDE] = evidence.highest_open < place.level
    legend = "Every row that applies holds." + " A row about responses counts responses, not DLTs." * (
        bool(own) and place.rules.design.uses_responses
    )
    return f"DLTs at {_where(place)} that limit the next dose", rows, legend


def count_tables(rules: Rules, highest_open: int) -> tuple[list[str], list[Table]]:
    """The paragraphs that explain them, and the tables."""
    is_table, most = reads_the_counts_alone(rules), _most_at_a_dose(rules, highest_open)
    patients, dlts = every_count(min(most, MOST_PATIENTS))
    stops, tables = stops_at_the_lowest_dose(rules, patients, dlts), list[Table]()
    for place in places(rules, highest_open):
        caption, rows, legend = (_actions if is_table else _limits)(place, patients, dlts)
        if stops is not None and (highest_open > 2 or (place.level == 1 and not is_table)):
            rows[_LOWEST_STOPS] = stops
            legend = f"{legend} The row for the lowest dose overrules the others there.".strip()
        tables += _in_parts(_after_titration(rules, caption), rows, patients, dlts, legend)
    reading = (
        "Find the column for the evaluable patients at the current dose, over the whole trial, and then the row that "
        "holds their number of DLTs. The table is read when a cohort is complete and nobody at the dose is pending. It "
        "includes the safety rules that follow from these counts alone; those that depend on other doses, and the "
        "sample size, still apply."
        if is_table
        else "A proposal can depend on more than one dose's DLTs, so no table gives the next dose. These limits "
        "follow from the counts at the current dose alone, with nobody pending. The design may be more cautious."
    )
    ends = " At the highest open dose, escalate means stay; at the lowest dose, de-escalate means stay."
    ends += " Such a stay ends enrolment too, if the dose has enough patients." * bool(ENOUGH.of(rules.protocol))
    if not is_table:
        goes_down = any(row[0].text == does.DEESCALATE for table in tables for row in table.rows)
        ends = " At the lowest dose, de-escalate means stay, unless a rule stops the trial." * goes_down
    about = [
        reading,
        "Exclude: this dose and all above it close for good, and the trial goes down, or stops if no dose is left."
        + ends * (highest_open > 2 or not is_table),
    ]
    if is_table and rules.design.time_to_event:
        about.append(
            "With patients pending at the current dose, the tables by the number pending hold instead; any rule for "
            f"stopping at the lowest dose overrules them. Beyond {_PENDING_PARTS[-1][-1]} treated, the model and the "
            "safety rules above give the action."
        )
    if most > MOST_PATIENTS:
        about.append(f"It is printed up to {MOST_PATIENTS} patients at one dose. The same rules hold beyond that.")
    return about, tables


def _pending_cell(early: str, late: str, threshold: float | None) -> Cell:
    if early == late:
        return Cell(_LETTERS[early], _TONES[early], spoken=early)
    assert threshold is not None
    return Cell(f"{_LETTERS[early]}/{_LETTERS[late]}", note=f"{threshold:.2f}", spoken=f"{early}, then {late}")


def _pending_table(place: Place, least: int, most: int) -> Table:
    listed = decision_table(place.rules.protocol, least, most).pending_rows
    treated, dlts, pending = np.array([(row.patients, row.dlts, row.pending) for row in listed]).T
    early, late = (place.outcomes(place.evidence(treated - pending, dlts, pending, share)) for share in (0, 1))
    cells = map(_pending_cell, early.tolist(), late.tolist(), (row.follow_up_threshold for row in listed))
    body: list[tuple[object, ...]] = []
    for size, of_size in groupby(zip(listed, cells, strict=True), lambda pair: pair[0].patients):
        for count, pairs in groupby(of_size, lambda pair: pair[0].dlts):
            own = [cell for _, cell in pairs]
            is_last = all(cell.spoken == does.EXCLUDE for cell in own)
            body.append((size, f"{'≥' * is_last}{count}", *own, *[""] * (most - len(own))))
            if is_last:
                break
    meanings = {does.ESCALATE_IF: "escalate, unless the latest cohort's own DLT rate is above the target"} | {
        does.PAUSE: "the dose is paused, so go down, or wait if it is the lowest"
    }
    used = (name for name in _TONES if name in early or name in late)
    legend = (
        " ".join(f"{_LETTERS[name]}: {meanings.get(name, name.lower())}." for name in used)
        + " Of two actions, the second holds once the pending patients' follow-up, added up in DLT windows, passes the "
        "figure beneath, which is rounded."
    )
    caption = _after_titration(
        place.rules, f"the action with {least} to {most} treated at {_where(place)}, by the number pending (across)"
    )
    return Table.of(caption, ("Treated", "DLTs", *map(str, range(1, most + 1))), body, legend, is_grid=True)


def pending_tables(rules: Rules, highest_open: int) -> list[Table]:
    if not (rules.design.time_to_event and reads_the_counts_alone(rules)):
        return []
    most = rules.protocol.max_sample_size
    return [
        _pending_table(place, part[0], min(part[-1], most))
        for place in places(rules, highest_open)
        for part in _PENDING_PARTS
        if part[0] <= most
    ]
