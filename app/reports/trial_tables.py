"""A trial's data and its outlook, as tables."""

from collections.abc import Iterator, Mapping, Sequence

from app.core.cohorts import Cohort
from app.core.decision import Decision
from app.core.dose_summaries import DoseSummary
from app.core.further_counts import FurtherCounts
from app.core.protocol import Protocol
from app.core.subjects import Subject
from app.core.wording import OUTCOME_WORDS, counted, number, percent
from app.reports.asked import Asked, awaits_responses
from app.reports.tables import Cell, Table
from app.reports.words import ACTIONS
from app.trial.records import LoggedDecision

OUTCOMES = {outcome: words[0].upper() + words[1:] for outcome, words in OUTCOME_WORDS.items()}
NOTHING = "\N{EN DASH}"
_EXACT = "The exact interval is Clopper and Pearson's, from each dose's own patients. With few of them it is wide."
_ABOVE_TARGET = "The chance above target is the one that the exclusion rule uses."
_MERITS = (
    "Utility weighs response against toxicity, from 0 to 100, and selects the OBD. Desirability is the probability "
    "that it beats the design's benchmark, and guides the next dose."
)


def _percent(value: float | None) -> str:
    return NOTHING if value is None else percent(value).replace("under ", "<").replace("over ", ">")


def _interval(ends: tuple[float, float] | None) -> str:
    return " to ".join(map(_percent, ends)) if ends else NOTHING


def observed_figures(decision: Decision) -> dict[str, list[str]]:
    """By heading."""
    doses = decision.doses
    return {
        # A decision of release 1.0.0 does not say how many were not evaluable.
        "Treated": [NOTHING if dose.treated is None else str(dose.treated) for dose in doses],
        "Evaluable": [str(dose.patients) for dose in doses],
        "DLTs": [str(dose.dlts) for dose in doses],
        "Pending": [str(dose.pending) for dose in doses],
        "Observed rate": [_percent(dose.observed_rate) for dose in doses],
        "Exact 95% interval": [_interval(dose.exact_interval) for dose in doses],
    }


def _out_of(dose: DoseSummary) -> str:
    known = dose.patients - (dose.pending_responses or 0)
    return f"{dose.responses} of {known}" if known else NOTHING


def desirability_of(decision: Decision, dose: DoseSummary) -> float | None:
    """An excluded dose has none to show: its figure would read as a reason to give it."""
    return None if dose.level in decision.excluded_doses else dose.desirability


def response_figures(decision: Decision) -> dict[str, list[str]]:
    """None unless the design reads responses."""
    doses = decision.doses
    if doses[0].responses is None:
        return {}
    columns = {"Responses": list(map(_out_of, doses))}
    if any(dose.pending_responses for dose in doses):
        columns["Not known yet"] = [str(dose.pending_responses) for dose in doses]
    if decision.seeks_obd:
        columns["Desirability"] = [_percent(desirability_of(decision, dose)) for dose in doses]
        columns["Utility"] = [NOTHING if dose.utility is None else f"{dose.utility:.1f}" for dose in doses]
    return columns


def response_table(decision: Decision) -> Table | None:
    if not (columns := response_figures(decision)):
        return None
    rows = zip((decision.dose(dose.level) for dose in decision.doses), *columns.values(), strict=True)
    legend = "Among evaluable patients whose response is known."
    if decision.seeks_obd:
        legend += f" {_MERITS}" + " Both wait until every response is known." * awaits_responses(decision)
    return Table.of("Responses by dose", ["Dose", *columns], rows, legend)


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
    caution = ("Too toxic" if decision.seeks_obd else "Past the overdose limit") * is_past_limit
    caution = caution or "Too few responses" * bool(decision.doses[level - 1].futile)
    if level in decision.excluded_doses:
        return Cell("Excluded", "exclude")
    if level in decision.paused_doses:
        return Cell("Paused", "deescalate")
    if decision.seeks_obd and dose in (in_force.obd, in_force.mtd):
        roles = ["OBD"] * (dose == in_force.obd) + ["MTD"] * (dose == in_force.mtd)
        return Cell(" and ".join(roles), marked=dose == in_force.obd, note=caution)
    for rank, places in enumerate(in_force.backfill):
        if places.dose_level == level:
            words = "Open to backfill" if rank else "Next backfill"
            return Cell(words, marked=not rank, note=counted(places.open, "place"))
    if dose in (in_force.dose, in_force.mtd):
        words = "Committee's choice" if in_force.source == "committee" else "Recommended" if in_force.dose else "MTD"
        return Cell(words, marked=True, note=caution)
    is_restrained = in_force.is_for_nobody and in_force.basis not in ("advice", "override")
    if is_restrained and ruled and ruled <= min(level, decision.next_dose or 0):
        return Cell("Ruled, not in force" if level == ruled else "Above the ruling", "muted")
    if level in (decision.next_dose, decision.mtd, decision.obd):
        return Cell("Advised, not in force" if is_restrained else "Set aside", "muted")
    if caution:
        return Cell(caution, "deescalate")
    if is_restrained and not decision.has_ended:
        return Cell("On hold" if in_force.basis == "restore" or in_force.is_under("hold") else "Not now", "muted")
    if awaits_responses(decision):
        return Cell("Not judged yet", "muted")
    if decision.plans_backfill and decision.status == "waiting" and in_force.dose is None:
        return Cell("No backfill" if level < (decision.current_dose or 0) else "Not excluded", "muted")
    is_above_the_ruling = in_force.basis == "override" and level > (in_force.dose_level or len(decision.doses))
    return Cell("Above the ruling" if is_above_the_ruling else "Open", "muted")


def dose_table(decision: LoggedDecision, highest_within_limit: int | None, ruled: int | None = None) -> Table:
    """`ruled` is the level of a cautious ruling that stands."""
    doses = decision.doses
    columns = observed_figures(decision) | {"Chance above target": [_percent(dose.prob_above_target) for dose in doses]}
    if decision.plans_backfill:
        columns = {"Treated": columns["Treated"], "As backfill": [str(dose.backfilled) for dose in doses]} | columns
    rows = (
        (decision.dose(dose.level), _standing(decision, dose.level, highest_within_limit, ruled), *figures)
        for dose, *figures in zip(doses, *columns.values(), strict=True)
    )
    return Table.of("Data by dose", ["Dose", "Status", *columns], rows, f"{_EXACT} {_ABOVE_TARGET}")


def curve_table(decision: Decision) -> Table | None:
    columns = curve_figures(decision)
    rows = zip((decision.dose(dose.level) for dose in decision.doses), *columns.values(), strict=True)
    return Table.of("The model's curve, from the data at all doses", ["Dose", *columns], rows) if columns else None


def _subjects(cohort: Cohort, asked: Asked) -> Cell:
    def one(subject: Subject) -> str:
        days = subject.follow_up_days if subject.outcome == "pending" else None
        facts = [OUTCOME_WORDS[subject.outcome], *([] if days is None else [f"day {number(days)}"])]
        facts += [f"grade {subject.worst_grade}"] * (asked.grades and (subject.worst_grade or 0) >= 2)
        facts += ["response"] * (asked.responses and subject.response is True)
        return f"{subject.id} ({', '.join(facts)})"

    pieces = tuple(map(one, cohort.subjects or ()))
    return Cell(", ".join(pieces), pieces=pieces) if pieces else Cell("Reported as counts", "muted")


def _further_counts(cohort: Cohort, asked: Asked) -> Iterator[Cell]:
    counts = FurtherCounts().after(cohort, is_below_current=False)
    for is_asked, count, unknown in (
        (asked.responses, counts.responses, counts.awaiting_response),
        (asked.grades, counts.grade2, counts.ungraded),
    ):
        if is_asked and not count and unknown == cohort.tally.evaluable:
            yield Cell("Not known" if unknown else NOTHING, "muted")
        elif is_asked:
            yield Cell(str(count), note=f"{unknown} not known" * bool(unknown))


def cohort_table(protocol: Protocol, cohorts: Mapping[int, Cohort], voided: Sequence[int] = ()) -> Table:
    asked, rows = Asked.by(protocol), []
    figures = ["Evaluable", "DLTs", "Pending", *["Responses"] * asked.responses, *["Grade 2+, no DLT"] * asked.grades]
    for place, cohort in cohorts.items():
        dose, tally = dose_cell(protocol, cohort), cohort.tally
        if place in voided:
            rows.append((place, dose, *[NOTHING] * len(figures), Cell("Void: it counts for nothing", "muted")))
        else:
            counts = str(tally.evaluable), str(tally.dlts), str(tally.pending), *_further_counts(cohort, asked)
            rows.append((place, dose, *counts, _subjects(cohort, asked)))
    return Table.of("Cohorts", ("Cohort", "Dose", *figures, "Subjects"), rows, wraps=True)


def dose_cell(protocol: Protocol, cohort: Cohort) -> Cell:
    return Cell(str(protocol.dose(cohort.dose_level)), note="Backfill" * cohort.backfill)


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
