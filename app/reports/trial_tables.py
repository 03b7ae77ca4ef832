"""A trial's data and its outlook, as tables."""

from collections.abc import Mapping, Sequence

from app.core.cohorts import Cohort, Subject
from app.core.decision import Decision
from app.core.pathways import Pathway
from app.core.protocol import Protocol
from app.core.wording import OUTCOME_WORDS, counted, number, percent
from app.reports.tables import Cell, Table
from app.reports.words import ACTIONS

OUTCOMES = {outcome: words[0].upper() + words[1:] for outcome, words in OUTCOME_WORDS.items()}
NOTHING = "\N{EN DASH}"
_TWO_PRIORS = (
    "The chance above target is the exclusion rule's: it uses that rule's prior and this dose's data alone, so it can "
    "disagree with the interval. With few patients, neither shows that a dose is safe."
)


def _percent(value: float | None) -> str:
    return NOTHING if value is None else percent(value).replace("under ", "<").replace("over ", ">")


def dose_table(decision: Decision, overriding_level: int | None) -> Table:
    header = ["Dose", "Patients", "DLTs", "Pending", "Estimated DLT rate", "95% interval"]
    has_intervals = decision.doses[0].prob_overdose is not None
    rows = []
    for dose in decision.doses:
        chances = (
            (dose.prob_underdose, dose.prob_target, dose.prob_overdose) if has_intervals else (dose.prob_above_target,)
        )
        if dose.level in decision.excluded_doses:
            standing = Cell("Excluded", "exclude")
        elif dose.level == overriding_level:
            standing = Cell("Committee's choice", marked=True)
        elif dose.level in (decision.next_dose, decision.mtd):
            own = Cell("Recommended" if decision.next_dose else "MTD", marked=True)
            standing = Cell("Set aside", "muted") if overriding_level else own
        else:
            standing = Cell("Open", "muted")
        interval = " to ".join(map(_percent, dose.interval)) if dose.interval else NOTHING
        counts = (dose.patients, dose.dlts, dose.pending)
        rows.append(
            (
                decision.dose(dose.level),
                *counts,
                _percent(dose.estimate),
                interval,
                *map(_percent, chances),
                standing,
            )
        )
    header += ["Underdose", "On target", "Overdose"] if has_intervals else ["Chance above target"]
    return Table.of("Data and estimates by dose", [*header, "Status"], rows, "" if has_intervals else _TWO_PRIORS)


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
    return Table.of("Cohorts", ("Cohort", "Dose", "Patients", "DLTs", "Pending", "Subjects"), rows, wraps=True)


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
