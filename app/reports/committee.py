"""The committee's report on one decision."""

from collections.abc import Sequence
from dataclasses import dataclass

from app.core.dates import Date
from app.reports import charts
from app.reports.overview import Overview
from app.reports.pdf import Document
from app.reports.response_chart import response_chart
from app.reports.swimmer import swimmer_chart
from app.reports.tables import Table
from app.reports.words import changed_the_dose, flag_title, reasoning

NOT_VERIFIED = "The audit log does not verify"
"""The one warning that goes above the dose."""


@dataclass(frozen=True)
class Provenance:
    """What the audit log says about the decision, in words."""

    trial_id: str
    title: str | None
    sequence: int
    made_on: Date
    summary: str
    superseded_by: int | None
    warnings: Sequence[tuple[str, str]]
    """Headings and texts that must be read before the recommendation."""
    signatures: Table | None
    record: Table
    decision_hash: str


def _stamp(provenance: Provenance, is_restored: bool) -> str:
    """For the head of every page, since pages get separated."""
    later = provenance.superseded_by
    if later is None and NOT_VERIFIED in dict(provenance.warnings):
        return "NOT VERIFIED against the audit log. Do not dose from this report."
    if later is None:
        return "RESTORED from a backup, and not yet checked. Do not dose from this report." * is_restored
    return f"SUPERSEDED by decision {later}. Do not dose from this report."


def committee_report(overview: Overview, provenance: Provenance) -> bytes:
    decision, name = overview.decision, f"{provenance.trial_id}: decision {provenance.sequence}"
    footer = f"{name}, {provenance.decision_hash[:16]}. Doseward advises the safety committee and does not replace it."
    document = Document(
        "Safety committee report", name, provenance.title, footer, _stamp(provenance, bool(decision.restore))
    )
    document.paragraph(provenance.summary)
    verdict = overview.verdict
    if damage := dict(provenance.warnings).get(NOT_VERIFIED):
        document.callout(NOT_VERIFIED, damage, "exclude")
    reason = [f"Reason: {verdict.reason}"] if verdict.reason else []
    lines = [verdict.detail, f"{verdict.sign_off}.", *reason]
    if provenance.superseded_by is None:
        document.callout(
            verdict.headline, " ".join(lines), verdict.tone if verdict.is_signed or decision.restore else "wait"
        )
        for restraint in verdict.restraints:
            document.paragraph(f"This restraint stands: {restraint}")
    else:
        document.callout(
            "Superseded",
            f"Decision {provenance.superseded_by} is now in force. Do not dose from this report.",
            "exclude",
        )
        document.paragraph(f"Not in force: {verdict.headline}. {verdict.sign_off}.")
    for heading, text in provenance.warnings:
        if heading != NOT_VERIFIED:
            document.callout(heading, text, "deescalate")
    if verdict.cautions:
        document.callout(verdict.caution_heading, " ".join(verdict.cautions), "deescalate")

    if provenance.superseded_by is None:
        for heading, text in overview.notes:
            document.paragraph(f"{heading}. {text}")
    if overview.missing:
        rows = ((each.who, each.dose, each.what) for each in overview.missing)
        document.table(Table.of("Still to record", ("Who", "Dose", "Missing"), rows, wraps=True))

    is_history = verdict.set_aside or provenance.superseded_by is not None
    document.heading("The design's advice, which is not in force" if is_history else "Why")
    document.paragraph(reasoning(decision), muted=bool(is_history))

    document.heading("Safety rules")
    if decision.safety_flags:
        overrode = " This overrode the design."
        document.bullets(
            f"{flag_title(f.code, decision.seeks_obd)}. {f.message}{overrode * changed_the_dose(f)}"
            for f in decision.safety_flags
        )
    else:
        document.paragraph(verdict.without_flags)

    document.heading("Data")
    document.table(overview.doses)
    document.table(overview.curve)
    if overview.cohorts:
        document.charts(
            ("Patients by dose", charts.patients_chart(decision, overview.cohorts)),
            ("DLT rates", charts.estimates_chart(decision, overview.protocol.target)),
        )
        document.table(overview.responses)
        if decision.seeks_obd:
            document.charts(("Response, utility and desirability", response_chart(decision)))
        document.table(overview.cohort_list)
        document.heading("Safety")
        if overview.dlts is None:
            document.paragraph("No DLT has been reported.")
        document.table(overview.dlts)
        document.table(overview.not_evaluable)
    if overview.has_dates:
        document.wide_chart(
            "Patients over time", swimmer_chart(overview.protocol, overview.cohorts, provenance.made_on)
        )
    if decision.proposal.models or overview.grid:
        document.heading("How the design decided")
    if decision.proposal.models:
        document.charts(("Posterior over the Bayes rule's models", charts.models_chart(decision)))
    document.table(overview.grid)
    document.table(overview.pending_grid)
    if overview.pathways:
        document.heading("The next cohorts")
        document.table(overview.pathways)

    document.heading("Signatures")
    if provenance.signatures is None:
        earlier = f" What is in force was signed on an earlier one. {verdict.sign_off}." * verdict.is_signed
        document.paragraph(f"Nobody has signed this decision.{earlier}")
    document.table(provenance.signatures)
    document.heading("Audit record")
    document.table(provenance.record)
    return document.pdf()
