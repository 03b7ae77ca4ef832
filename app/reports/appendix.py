"""The protocol appendix: the design and its rules, a flowchart, its tables and its operating characteristics."""

from dataclasses import replace
from itertools import groupby
from math import ceil

from app import __version__
from app.core.doses import Dose
from app.core.protocol import Protocol
from app.core.rules import rules_for
from app.core.wording.models import Formula
from app.reports.flowchart import decision_steps
from app.reports.obd_results import obd_chart, obd_scenario_table, obd_summary
from app.reports.pdf import Document
from app.reports.protocol_text import ProtocolText
from app.reports.simulation_tables import method_in_words, named_scenarios, scenario_table, summary_table
from app.reports.tables import Table
from app.simulation.results import Results
from app.trial.history import History

_MAX_SCENARIOS = 20
# Designs times doses times scenarios. Typesetting takes about 30 kB for each.
_MAX_CELLS = 3000
_MAX_COLUMNS = 9


def _paragraphs(document: Document, lines: list[str]) -> None:
    for line in lines:
        (document.formula if isinstance(line, Formula) else document.paragraph)(line)


def _across_the_ladder(document: Document, table: Table) -> None:
    """In parts, if the ladder is too long for a page's width."""
    count = len(table.header) - 1
    width = ceil(count / ceil(count / _MAX_COLUMNS))
    for first in range(1, count + 1, width):
        part = slice(first, first + width)
        caption, rows = table.caption + " (continued)" * (first > 1), tuple((row[0], *row[part]) for row in table.rows)
        document.table(replace(table, caption=caption, header=(table.header[0], *table.header[part]), rows=rows))


def _characteristics(document: Document, protocol: Protocol, results: Results) -> None:
    """The trial's own design is the first of those simulated."""
    named, own = named_scenarios(results), results.summary[0]
    scenarios = named[: min(_MAX_SCENARIOS, _MAX_CELLS // (len(results.designs) * len(protocol.doses)))]
    document.paragraph(
        "The design and the safety rules are followed throughout, with no ruling by the committee. The tables give the "
        "share of trials that select each dose, and the mean number of patients who have it."
    )
    if len(scenarios) < len(named):
        document.paragraph(
            f"There is room for the first {len(scenarios)} of the {len(named)} named scenarios. The simulation's own "
            "results have them all."
        )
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
            _across_the_ladder(document, obd_scenario_table(row, protocol.doses))
        if len(results.designs) == 1:
            return
        document.heading("The designs compared, on the MTD")
    document.table(summary_table(results))
    for rows in scenarios:
        _across_the_ladder(document, scenario_table(rows, protocol.doses))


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
    _paragraphs(document, text.overview)
    document.heading("The model", level=2)
    _paragraphs(document, text.model)
    document.table(text.parameters)
    document.heading("Selection at the end of the trial", level=2)
    _paragraphs(document, text.selection)

    document.heading("Safety rules")
    for group, run in groupby(enumerate(text.rulebook.clauses, start=1), lambda pair: pair[1].group):
        numbers, clauses = zip(*run, strict=True)
        document.heading(group, level=2)
        document.numbered((clause.text for clause in clauses), first=numbers[0])

    document.heading("Flowchart of one decision")
    document.flowchart(decision_steps(rules_for(protocol), text.rulebook))

    document.heading("Decision table")
    _paragraphs(document, text.about_the_table)
    for grid in (*text.grids, *text.pending):
        document.table(grid)
    _paragraphs(document, text.about_desirability)
    for grid in text.desirability:
        document.table(grid)

    document.heading("Operating characteristics")
    document.paragraph(f"{source} {method_in_words(results)}" if results else source)
    if results is not None:
        if closed_from:
            document.paragraph(f"They are for the whole ladder, and ignore the closing of {closed_from} and above.")
        _characteristics(document, protocol, results)
    if text.references:
        document.heading("References")
        document.bullets(text.references)
    return document
