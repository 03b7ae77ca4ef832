"""The committee's report on one decision."""

from collections.abc import Sequence
from dataclasses import dataclass

from app.reports import charts
from app.reports.overview import Overview
from app.reports.pdf import Document
from app.reports.tables import Table
from app.reports.words import changed_the_dose, flag_title, headline, reasoning


@dataclass(frozen=True)
class Provenance:
    """What the audit log says about the decision, in words."""

    trial_id: str
    title: str | None
    sequence: int
    summary: str
    is_in_force: bool
    """Neither superseded nor overridden."""
    warnings: Sequence[tuple[str, str]]
    """Headings and texts that must be read before the recommendation."""
    signatures: Table | None
    record: Table
    decision_hash: str


def committee_report(overview: Overview, provenance: Provenance) -> bytes:
    decision, name = overview.decision, f"{provenance.trial_id}: decision {provenance.sequence}"
    footer = f"{name}, {provenance.decision_hash[:16]}. Doseward advises the safety committee and does not replace it."
    document = Document("Safety committee report", name, provenance.title, footer)
    document.paragraph(provenance.summary)
    for heading, text in provenance.warnings:
        document.callout(heading, text, "deescalate")
    if provenance.is_in_force:
        tone = "exclude" if decision.status == "stopped" else decision.action
        document.callout(headline(decision), reasoning(decision), tone)
    else:
        document.callout(f"Not in force: {headline(decision)}", reasoning(decision), "wait")

    document.heading("Safety rules")
    if decision.safety_flags:
        overrode = " This overrode the design."
        document.bullets(
            f"{flag_title(f.code)}. {f.message}{overrode * changed_the_dose(f)}" for f in decision.safety_flags
        )
    else:
        document.paragraph("No safety rule fired.")

    document.heading("Data")
    document.table(overview.doses)
    if overview.cohorts:
        document.charts(
            ("Patients by dose", charts.patients_chart(decision, overview.cohorts, overview.overriding_level)),
            ("DLT rates", charts.estimates_chart(decision, overview.protocol.target)),
        )
        document.table(overview.cohort_list)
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
        document.paragraph("Nobody has signed this decision.")
    document.table(provenance.signatures)
    document.heading("Audit record")
    document.table(provenance.record)
    return document.pdf()
