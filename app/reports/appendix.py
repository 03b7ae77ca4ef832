"""The protocol appendix: the design in words, its table and its operating characteristics."""

from app import __version__
from app.reports.pdf import Document
from app.reports.protocol_text import ProtocolText
from app.reports.simulation_tables import method_in_words, named_scenarios, scenario_table, summary_table
from app.simulation.results import Results
from app.trial.history import History

_MAX_SCENARIOS = 20


def protocol_appendix(
    trial_id: str, title: str | None, history: History, results: Results | None, source: str
) -> bytes:
    """`source` says where the results come from, or why there are none."""
    protocol, version = history.protocol, history.version
    edition = f"after amendment {version}" if version else "as registered"
    document = Document(
        "Protocol appendix", trial_id, title, f"{trial_id}: the dose-finding design {edition}. Doseward {__version__}."
    )
    text = ProtocolText.of(protocol, history.closed_from)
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
        if history.closed_from:
            document.paragraph(
                f"They are for the whole ladder, and ignore the closing of {history.closed_from} and above."
            )
        document.table(summary_table(results))
        for rows in named_scenarios(results)[:_MAX_SCENARIOS]:
            document.table(scenario_table(rows, protocol.doses))
    return document.pdf()
