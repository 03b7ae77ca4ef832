"""A trial's data and its outlook, as tables."""

from collections.abc import Mapping, Sequence

from app.core.cohorts import Cohort
from app.core.decision import Decision
from app.core.pathways import Pathway
from app.core.protocol import Protocol
from app.core.subjects import Subject
from app.core.wording import OUTCOME_WORDS, counted, number, percent
from app.reports.tables import Cell, Table
from app.reports.words import ACTIONS
from app.trial.records import LoggedDecision

OUTCOMES = {outcome: words[0].upper() + words[1:] for outcome, words in OUTCOME_WORDS.items()}
NOTHING = "\N{EN DASH}"
_EXACT = "The exact interval is Clopper and Pearson's, from each dose's own patients. With few of them it is wide."
_ABOVE_TARGET = "The chance above target is the one that the exclusion rule uses."


def _percent(value: float | None) -> str:
    return NOTHING if value is None else percent(value).replace("under ", "<").replace("over ", ">")


def _interval(ends: tuple[float, float] | None) -> str:
    return " to ".join(map(_percent, ends)) if ends else NOTHING


def observed_figures(decision: Decision) -> dict[str, list[str]]:
    """By heading."""
    doses = decision.doses
    return {
        "Treated": [str(dose.treated or dose.patients + dose.pending) for dose in doses],
        "Evaluable": [str(dose.patients) for dose in doses],
        "DLTs": [str(dose.dlts) for dose in doses],
        "Pending": [str(dose.pending) for dose in doses],
        "Observed rate": [_percent(dose.observed_rate) for dose in doses],
        "Exact 95% interval": [_interval(dose.exact_interval) for dose in doses],
    }


def curve_figures(decision: Decision) -> dict[str, list[str]]:
    """None for an isotonic estimate, which is no dose's toxicity."""
    doses = decision.doses
    if decision.estimate_basis != "model":
        return {}
    columns = {
        "Model's estimate": [_percent(dose.estimate) for dose in doses],
        "Its 95% interval": [_interval(dose.interval) for dose in doses],
    }
    if doses[0].prob_overdose is not None:
        columns["Overdose"] = [_percent(dose.prob_overdose) for dose in doses]
        columns["On target"] = [_percent(dose.prob_target) for dose in doses]
        columns["Underdose"] = [_percent(dose.prob_underdose) for dose in doses]
    return columns


def _standing(decision: LoggedDecision, level: int, highest_within_limit: int | None, ruled: int | None) -> Cell:
    in_force, dose = decision.in_force, decision.dose(level)
    assert in_force is not None
    is_past_limit = highest_within_limit is not None and level > highest_within_limit
    caution = "Past the overdose limit" * is_past_limit
    if level in decision.excluded_doses:
        return Cell("Excluded", "exclude")
    if level in decision.paused_doses:
        return Cell("Paused", "deescalate")
    if dose in (in_force.dose, in_force.mtd):
        words = "Committee's choice" if in_force.source == "committee" else "Recommended" if in_force.dose else "MTD"
        return Cell(words, marked=True, note=caution)
    if in_force.basis == "reopening" and ruled and ruled <= min(level, decision.next_dose or 0):
        return Cell("Awaits a signature" if level == ruled else "Above the ruling", "muted")
    if level in (decision.next_dose, decision.mtd):
        return Cell("Awaits a signature" if in_force.basis == "reopening" else "Set aside", "muted")
    if is_past_limit:
        return Cell(caution, "deescalate")
    is_above_the_ruling = in_force.basis == "override" and level > (in_force.dose_level or len(decision.doses))
    return Cell("Above the ruling" if is_above_the_ruling else "Open", "muted")


def dose_table(decision: LoggedDecision, highest_within_limit: int | None, ruled: int | None = None) -> Table:
    """`ruled` is the level of a cautious ruling that stands."""
    doses = decision.doses
    columns = observed_figures(decision) | {"Chance above target": [_percent(dose.prob_above_target) for dose in doses]}
    rows = (
        (decision.dose(dose.level), _standing(decision, dose.level, highest_within_limit, ruled), *figures)
        for dose, *figures in zip(doses, *columns.values(), strict=True)
    )
    return Table.of("Data by dose", ["Dose", "Status", *columns], rows, f"{_EXACT} {_ABOVE_TARGET}")


def curve_table(decision: Decision) -> Table | None:
    columns = curve_figures(decision)
    rows = zip((decision.dose(dose.level) for dose in decision.doses), *columns.values(), strict=True)
    return Table.of("The model's curve, from the data at all doses", ["Dose", *columns], rows) if columns else None


def _subjects(cohort: Cohort) -> Cell:
    def one(subject: Subject) -> str:
        days = subject.follow_up_days if subject.outcome == "pending" else None
        return f"{subject.id} ({OUTCOME_WORDS[subject.outcome]}{'' if days is None else f', day {number(days)}'})"

    pieces = tuple(map(one, cohort.subjects or ()))
    return Cell(", ".join(pieces), pieces=pieces) if pieces else Cell("Reported as counts", "muted")


def cohort_table(protocol: Protocol, cohorts: Mapping[int, Cohort], voided: Sequence[int] = ()) -> Table:
    rows = []
    for place, cohort in cohorts.items():
        dose, tally = Cell(str(protocol.dose(cohort.dose_level)), note="Backfill" * cohort.backfill), cohort.tally
        if place in voided:
            rows.append((place, dose, NOTHING, NOTHING, NOTHING, Cell("Void: it counts for nothing", "muted")))
        else:
            rows.append(
                (
                    place,
                    dose,
                    str(tally.evaluable),
                    str(tally.dlts),
                    str(tally.pending),
                    _subjects(cohort),
                )
            )
    return Table.of("Cohorts", ("Cohort", "Dose", "Evaluable", "DLTs", "Pending", "Subjects"), rows, wraps=True)


def model_labels(decision: Decision) -> list[str]:
    """What each of the Bayes rule's models stands for."""
    labels = []
    for model in decision.proposal.models:
        if model.dose_level is not None:
            labels.append(str(decision.dose(model.dose_level)))
        elif model.point is not None:
            labels.append(percent(model.point))
        else:
            labels.append(f"{percent(model.lower)[:-1]}{NOTHING}{percent(model.upper)}")
    return labels


def model_table(decision: Decision) -> Table:
    rows = (
        (label, ACTIONS[model.action], percent(model.probability), f"{model.expected_loss:.3f}")
        for label, model in zip(model_labels(decision), decision.proposal.models, strict=True)
    )
    return Table.of("The Bayes rule's models", ("Model", "Action", "Posterior probability", "Expected loss"), rows)


def _outcome(protocol: Protocol, branch: Pathway) -> Cell:
    excludes = (
        f"Excludes {protocol.dose(branch.excluded_doses[0])} and above"
        if "dose_excluded" in branch.safety_flags
        else ""
    )
    if branch.next_dose is not None:
        text = f"{ACTIONS[branch.action]} {'at' if branch.action == 'stay' else 'to'} {protocol.dose(branch.next_dose)}"
        return Cell(text, "exclude" if excludes else branch.action, note=excludes)
    if branch.status == "stopped":
        return Cell("Stop for toxicity", "exclude")
    if branch.status == "waiting":
        return Cell("Wait", "wait", note=excludes)
    return Cell(f"End: MTD {protocol.dose(branch.mtd)}" if branch.mtd else "End: no MTD", "wait", note=excludes)


def pathway_table(protocol: Protocol, branches: Sequence[Pathway]) -> Table | None:
    if not branches:
        return None
    width = max(len(branch.pathways) for branch in branches)
    header = (f"DLTs in {branches[0].patients} at {protocol.dose(branches[0].dose_level)}", "Leads to")
    rows = []
    for branch in branches:
        later = [_outcome(protocol, each) for each in branch.pathways]
        rows.append(
            (counted(branch.dlts, "DLT"), _outcome(protocol, branch), *later, *[NOTHING] * (width - len(later)))
        )
    then = (f"Then {counted(dlts, 'DLT')}" for dlts in range(width))
    legend = "The columns on the right are for the cohort after that, at the dose that the next one leads to." * bool(
        width
    )
    return Table.of("What each outcome of the next cohorts would lead to", (*header, *then), rows, legend)
