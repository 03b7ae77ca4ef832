"""The protocol appendix: the design in words, its table and its operating characteristics."""

from app import __version__
from app.core.doses import Dose
from app.core.protocol import Protocol
from app.core.rules import rules_for
from app.reports.obd_results import obd_chart, obd_scenario_table, obd_summary
from app.reports.pdf import Document
from app.reports.protocol_text import ProtocolText
from app.reports.simulation_tables import method_in_words, named_scenarios, scenario_table, summary_table
from app.simulation.results import Results
from app.trial.history import History

_MAX_SCENARIOS = 20


def _characteristics(document: Document, protocol: Protocol, results: Results) -> None:
    """The trial's own design is the first of those simulated."""
    scenarios, own = named_scenarios(results)[:_MAX_SCENARIOS], results.summary[0]
    if rules_for(protocol).reads_grades and not any(each.grade2 for each in results.request.scenarios):
        document.paragraph("No grade 2 toxicity is simulated, so it never ends titration here.")
    if own.backfill_size is not None:
        document.paragraph(
            f"The patients include those backfilled, who number {own.backfill_size.mean:.1f} on average."
        )
    if own.no_obd is not None and scenarios:
        first = [rows[0] for rows in scenarios]
        document.table(obd_summary(first))
        if own.correct_obd is not None:
            document.wide_chart("Correct selection, by scenario", obd_chart(first))
        for row in first:
            document.table(obd_scenario_table(row, protocol.doses))
        if len(results.designs) == 1:
            return
        document.heading("The designs compared, on the MTD")
    document.table(summary_table(results))
    for rows in scenarios:
        document.table(scenario_table(rows, protocol.doses))


def appendix_of_draft(protocol: Protocol, title: str | None, results: Results | None, source: str) -> Document:
    """`source` says where the results come from, or why there are none."""
    footer = f"A draft of the dose-finding design. Doseward {__version__}."
    document = Document("Protocol appendix", "Draft dose-finding design", title, footer, "DRAFT")
    document.paragraph("This is a draft. It describes a proposed design, and no registered trial.")
    return _filled(document, protocol, None, results, source)


def appendix_of_trial(
    trial_id: str, title: str | None, history: History, results: Results | None, source: str
) -> Document:
    edition = f"after amendment {history.version}" if history.version else "as registered"
    footer = f"{trial_id}: the dose-finding design {edition}. Doseward {__version__}."
    document = Document("Protocol appendix", trial_id, title, footer)
    # The position's protocol is the one that decides: an amendment can leave titration behind.
    protocol = history.position.protocol
    if history.protocol.titration and not protocol.titration:
        document.paragraph("The trial began with accelerated titration, which has ended and no longer applies.")
    return _filled(document, protocol, history.closed_from, results, source)


def _filled(
    document: Document, protocol: Protocol, closed_from: Dose | None, results: Results | None, source: str
) -> Document:
    text = ProtocolText.of(protocol, closed_from)
    document.heading("The design")
    for paragraph in text.paragraphs:
        document.paragraph(paragraph)
    document.table(text.parameters)
    document.heading("Safety rules")
    document.bullets(text.safety_rules)
    document.paragraph(
        "These rules can only lower a proposal. The safety committee decides each dose, and may override it."
    )

    document.heading("Decision table")
    for paragraph in text.about_the_table:
        document.paragraph(paragraph)
    for grid in (*text.grids, *text.desirability):
        document.table(grid)
    document.table(text.pending)

    document.heading("Operating characteristics")
    document.paragraph(f"{source} {method_in_words(results)}" if results else source)
    if results is not None:
        if closed_from:
            document.paragraph(f"They are for the whole ladder, and ignore the closing of {closed_from} and above.")
        _characteristics(document, protocol, results)
    return document
