"""What each outcome of the next cohorts would lead to, as a table."""

from collections.abc import Sequence
from dataclasses import replace

from app.core.pathways import Pathway
from app.core.protocol import Protocol
from app.core.wording import counted
from app.reports.tables import Cell, Table
from app.reports.trial_tables import NOTHING
from app.reports.words import ACTIONS, is_stop_for_toxicity, seeks_obd

Toxicity = tuple[int, int]
"""A cohort's DLTs, and its patients with grade 2 toxicity and no DLT."""

_GRADE2 = "An outcome that does not name grade 2 toxicity has none. It is named where one case changes the next step."


def _outcome(protocol: Protocol, branch: Pathway) -> Cell:
    dose, has_obd = protocol.dose, seeks_obd(protocol.design.name)
    is_excluding = "dose_excluded" in branch.safety_flags
    excludes = f"Excludes {dose(branch.excluded_doses[0])} and above" if is_excluding else ""
    if branch.next_dose is not None:
        text = f"{ACTIONS[branch.action]} {'at' if branch.action == 'stay' else 'to'} {dose(branch.next_dose)}"
        size = counted(branch.next_cohort_size or 0, "patient") if protocol.titration else ""
        return Cell(text, "exclude" if excludes else branch.action, note=". ".join(filter(None, [size, excludes])))
    if branch.status == "stopped":
        is_toxic = is_stop_for_toxicity(branch.safety_flags, has_obd)
        return Cell("Stop for toxicity" if is_toxic else "Stop: no admissible dose", "exclude")
    if branch.status == "waiting":
        return Cell("Wait", "wait", note=excludes)
    mtd = f"MTD {dose(branch.mtd)}" if branch.mtd else "no MTD"
    obd = f"OBD {dose(branch.obd)}, " if branch.obd else "no OBD, " * has_obd
    return Cell(f"End: {obd}{mtd}", "wait", note=excludes)


def _toxicity(branch: Pathway) -> Toxicity:
    return branch.dlts, branch.grade2 or 0


def _in_words(toxicity: Toxicity) -> str:
    dlts, grade2 = toxicity
    return counted(dlts, "DLT") + f", {grade2} with grade 2" * bool(grade2)


def _first_heading(protocol: Protocol, branch: Pathway) -> str:
    return f"DLTs in {branch.patients} at {protocol.dose(branch.dose_level)}"


def _about_grades(branches: Sequence[Pathway]) -> list[str]:
    is_named = any(each.grade2 for branch in branches for each in (branch, *branch.pathways))
    return [_GRADE2] * is_named


def _by_cohort(protocol: Protocol, branches: Sequence[Pathway]) -> Table:
    """The next cohort down, and the one after it across."""
    columns, rows = sorted({_toxicity(each) for branch in branches for each in branch.pathways}), []
    for branch in branches:
        later = {_toxicity(each): _outcome(protocol, each) for each in branch.pathways}
        cells = (
            later.get(column, Cell("As without", "muted") if column[1] and later else NOTHING) for column in columns
        )
        rows.append((_in_words(_toxicity(branch)), _outcome(protocol, branch), *cells))
    header = (_first_heading(protocol, branches[0]), "Leads to", *(f"Then {_in_words(each)}" for each in columns))
    legend = ["The columns on the right are for the cohort after that, at the dose that the next one leads to."]
    legend = legend * bool(columns) + _about_grades(branches)
    return Table.of("What each outcome of the next cohorts would lead to", header, rows, " ".join(legend))


def _joint_outcome(protocol: Protocol, splits: Sequence[Pathway]) -> Cell:
    """Of outcomes that differ only in how many patients had both a response and a DLT."""
    cells = [_outcome(protocol, each) for each in splits]
    if len(set(cells)) == 1:
        return cells[0]
    texts = (f"If {each.responses_with_dlt} had both: {cell.text}." for each, cell in zip(splits, cells, strict=True))
    notes = {cell.note for cell in cells}
    return replace(cells[0], text=" ".join(texts), tone="", note=notes.pop() if len(notes) == 1 else "")


def _by_response(protocol: Protocol, branches: Sequence[Pathway]) -> Table:
    """One cohort only: its DLTs down, and its responses across."""
    columns = range(branches[0].patients + 1)
    rows = (
        (
            _in_words(toxicity),
            *(
                _joint_outcome(protocol, splits)
                if (splits := [each for each in branches if (_toxicity(each), each.responses) == (toxicity, responses)])
                else Cell("As without", "muted")
                for responses in columns
            ),
        )
        for toxicity in sorted(set(map(_toxicity, branches)))
    )
    header = (_first_heading(protocol, branches[0]), *(counted(each, "response") for each in columns))
    legend = " ".join(_about_grades(branches))
    return Table.of("What each outcome of the next cohort would lead to", header, rows, legend)


def pathway_table(protocol: Protocol, branches: Sequence[Pathway]) -> Table | None:
    if not branches:
        return None
    return _by_cohort(protocol, branches) if branches[0].responses is None else _by_response(protocol, branches)
