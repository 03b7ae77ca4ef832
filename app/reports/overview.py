"""Everything that is shown about one decision, on the trial's page and in the committee's report alike."""

from dataclasses import dataclass

from app.core.cohorts import Cohort
from app.core.decision_table import decision_table, has_table
from app.core.dose_summaries import DoseSummary
from app.core.protocol import Protocol
from app.core.rules import rules_for
from app.core.wording import counted
from app.reports.asked import Missing, still_to_record
from app.reports.decision_grid import grid_around, pending_table
from app.reports.pathway_table import pathway_table
from app.reports.patient_tables import dlt_table, not_evaluable_table
from app.reports.stage import stage_notes
from app.reports.swimmer import has_dates
from app.reports.tables import Table
from app.reports.trial_tables import cohort_table, curve_table, dose_table, model_table, response_table
from app.reports.verdict import Verdict
from app.trial.gate.restraints import Ruling
from app.trial.ledger import Ledger
from app.trial.records import LoggedDecision

# A second cohort's outcomes are columns, and more than this many would not fit.
_MAX_SECOND_COHORT = 6
# So are one cohort's responses.
_MAX_WITH_RESPONSES = 8


def _is_pooled(protocol: Protocol, decision: LoggedDecision, here: DoseSummary) -> bool:
    """Whether lower doses made the design propose something other than this dose's own cell."""
    if not here.patients or not has_table(type(rules_for(protocol).design)):
        return False
    rows = decision_table(protocol, here.patients, here.patients, with_pending=False).rows
    return bool(rows) and rows[here.dlts].action != decision.proposal.action


def _outlook(ledger: Ledger) -> Table | None:
    position = ledger.history.position
    rules, protocol = position.rules, position.protocol
    # Where every outcome would lead to a wait for those who are pending, the table says nothing.
    if rules.awaits_dlts(position.evidence)[0] and not rules.design.time_to_event:
        return None
    if not rules.design.uses_responses:
        return pathway_table(protocol, ledger.pathways(2 if protocol.cohort_size <= _MAX_SECOND_COHORT else 1))
    if position.evidence.awaiting_response is not None or (ledger.plan.cohort_size or 0) > _MAX_WITH_RESPONSES:
        return None
    return pathway_table(protocol, ledger.pathways(1)) if ledger.plan.cohort_size else None


@dataclass(frozen=True)
class Overview:
    protocol: Protocol
    decision: LoggedDecision
    verdict: Verdict
    cohorts: dict[int, Cohort]
    """Those that count."""
    current_cohort: int
    has_dates: bool
    dlts: Table | None
    not_evaluable: Table | None
    doses: Table
    curve: Table | None
    cohort_list: Table
    models: Table
    grid: Table | None
    pending_grid: Table | None
    pathways: Table | None
    responses: Table | None
    notes: list[tuple[str, str]]
    missing: list[Missing]

    @classmethod
    def of(cls, ledger: Ledger, decision: LoggedDecision) -> "Overview":
        """`decision` is the ledger's, with the dose in force."""
        history, verdict = ledger.history, Verdict.of(decision)
        protocol, counting = history.protocol, history.cohorts()
        every = {number: history.cohort(number) for number in range(1, len(history.entries) + 1)}
        here = decision.doses[(decision.current_dose or protocol.start_dose) - 1]
        mark = f"The outlined cell is {decision.dose(here.level)} now: {counted(here.dlts, 'DLT')} in {here.patients}."
        if (
            verdict.set_aside
            or (ledger.can_decide and decision.plans_backfill and _is_pooled(protocol, decision, here))
            or decision.cohort_is_open
            or decision.status != "enrolling"
            or any(flag.overrode for flag in decision.safety_flags)
        ):
            mark += " Its action does not apply: the dose in force does."
        grid = pending_grid = outlook = limit = None
        if ledger.can_decide:
            limit = history.position.rules.design.highest_within_limit(history.position.evidence)
            # With patients pending, or in titration, no cell of the ordinary table is what decides.
            is_unread = here.pending or decision.titrating
            grid = grid_around(protocol) if is_unread else grid_around(protocol, here.patients, here.dlts, mark)
            if here.pending and not decision.titrating:
                pending_grid = pending_table(protocol, here.patients + here.pending, (here.dlts, here.pending))
            outlook = _outlook(ledger)
        ruled = min(filter(None, (each.terms.offer.dose for each in ledger.minutes.gate.open(Ruling))), default=None)
        return cls(
            protocol=protocol,
            decision=decision,
            cohorts=counting,
            current_cohort=history.current_cohort,
            has_dates=has_dates(counting),
            dlts=dlt_table(protocol, counting),
            not_evaluable=not_evaluable_table(protocol, counting),
            verdict=verdict,
            doses=dose_table(decision, limit, sum(dose.amount <= ruled for dose in protocol.doses) if ruled else None),
            curve=curve_table(decision),
            models=model_table(decision),
            cohort_list=cohort_table(protocol, every, [number for number in every if number not in counting]),
            grid=grid,
            pending_grid=pending_grid,
            pathways=outlook,
            responses=response_table(decision),
            notes=list(stage_notes(history.position, decision)) if ledger.can_decide else [],
            missing=list(still_to_record(protocol, decision, counting)),
        )
