"""A protocol in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from app.core.decision_table import has_table
from app.core.design import Design
from app.core.doses import Dose
from app.core.families.obd_design import ObdDesign
from app.core.protocol import Protocol
from app.core.rules import rules_for
from app.core.wording import counted, listed, number, percent
from app.core.wording.models import speaks_for
from app.core.wording.titration import titration_in_protocol
from app.reports.desirability_grids import desirability_grids
from app.reports.opening_tables import opening_table
from app.reports.protocol_rules import Rulebook
from app.reports.protocol_tables import count_tables, pending_tables, reads_the_counts_alone
from app.reports.tables import Table
from app.reports.words import design_title


def _aim(protocol: Protocol) -> str:
    rate = percent(protocol.target)
    if rules_for(protocol).obd_design is None:
        return (
            "The trial seeks the maximum tolerated dose (MTD): "
            f"the dose whose rate of dose-limiting toxicity (DLT) is {rate}."
        )
    return (
        "The trial seeks the optimal biological dose (OBD): the dose that best balances response against "
        f"dose-limiting toxicity (DLT). The highest acceptable DLT rate is {rate}, and the OBD is never above the "
        "maximum tolerated dose (MTD)."
    )


def _conduct(protocol: Protocol) -> str:
    rules, start = rules_for(protocol), protocol.dose(protocol.start_dose)
    cohorts = f"in cohorts of {protocol.cohort_size}"
    how = (
        f"one at a time, starting at {start}, and after titration {cohorts}"
        if protocol.titration
        else f"{cohorts}, starting at {start}"
    )
    size = counted(protocol.max_sample_size, "evaluable patient") + ", not counting backfill" * bool(rules.backfill)
    return f"Patients are treated {how}, up to {size}."


def _overview(protocol: Protocol, closed_from: Dose | None) -> Iterator[str]:
    days = protocol.dlt_window_days
    window = f" Each patient is observed for DLTs for {number(days)} days." if days else ""
    yield f"{_aim(protocol)}{window} The doses are {listed([str(dose) for dose in protocol.doses])}."
    if closed_from:
        yield f"An amendment has closed {closed_from} and every dose above it."
    yield (
        f"{_conduct(protocol)} A patient is pending until their DLT outcome is known. The current dose is that of the "
        "latest cohort, backfill aside, and a dose is open unless it is excluded or closed."
    )
    yield from titration_in_protocol(protocol)
    when = "From then on, after each cohort" if protocol.titration else "After each cohort"
    yield (
        f"{when} the next dose is proposed by {rules_for(protocol).design.title}. The safety rules can keep the dose "
        "from rising, lower it, or end the trial, and the safety committee has the last word."
    )


def _states_its_model(design: Design[Any]) -> bool:
    """In full. Inherited words cannot know of a subclass's own parameters."""
    return "protocol_model" in vars(type(design))


def _model(design: Design[Any]) -> Iterator[str]:
    if not _states_its_model(design) and (description := " ".join((design.__doc__ or "").split())):
        yield f"In short: {description}"
    if speaks_for(design, "protocol_model"):
        yield from design.protocol_model()
    if type(design).cohort_size is not Design.cohort_size and not _states_its_model(design):
        yield "The design may ask for a smaller cohort than the protocol's."
    yield from design.protocol_sentences()


def _selection(design: Design[Any]) -> Iterator[str]:
    is_obd, is_stated = isinstance(design, ObdDesign), speaks_for(design, "selection_rule", {"select_mtd"})
    yield (
        f"When enrolment has ended and every outcome is known, the {'OBD' if is_obd else 'MTD'} is chosen. "
        + (f"{design.obd_rule} " if isinstance(design, ObdDesign) else "")
        + (design.selection_rule if is_stated else f"The MTD follows from a rule of {design.title}'s own.")
    )
    if design.selects_by_isotonic_estimate:
        yield (
            "That estimate is each dose's posterior mean under a Beta(0.05, 0.05) prior, made to rise with the dose by "
            "isotonic regression, with the inverse posterior variances as weights. Of doses that share an estimate, "
            "the highest is selected if it is below the target, and otherwise the lowest."
        )


def _value(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, dict):
        if value.keys() == Dose.model_fields.keys():
            return str(Dose(**value))
        return ", ".join(f"{name.replace('_', ' ')} {_value(item)}" for name, item in value.items() if item is not None)
    if isinstance(value, list):
        return ("; " if value and isinstance(value[0], list | dict) else ", ").join(map(_value, value))
    return {True: "yes", False: "no"}[value] if isinstance(value, bool) else str(value)


def _parameters(protocol: Protocol) -> Table | None:
    design = rules_for(protocol).design
    if _states_its_model(design):
        return None
    fields = design.parameter_model.model_fields
    rows = [
        (
            name.replace("_", " ").capitalize(),
            _value(value),
            " ".join((fields[name].description or "").replace("`", "").partition(". ")[0].split()).rstrip("."),
        )
        for name, value in protocol.design.parameters.items()
        if value is not None
    ]
    return (
        Table.of(f"{design_title(design.name)}: parameters", ("Parameter", "Value", "Meaning"), rows, wraps=True)
        if rows
        else None
    )


def _tables(protocol: Protocol, highest_open: int) -> tuple[list[str], list[Table]]:
    if not highest_open:
        return ["No dose is open, so there is no decision to tabulate."], []
    rules = rules_for(protocol)
    about, tables = count_tables(rules, highest_open)
    is_plain = reads_the_counts_alone(rules) and not protocol.titration
    opening = None if is_plain else opening_table(protocol, highest_open)
    return about, [*filter(None, [opening]), *tables]


@dataclass(frozen=True)
class ProtocolText:
    overview: list[str]
    model: list[str]
    """Some of its lines are a `Formula`."""
    parameters: Table | None
    selection: list[str]
    rulebook: Rulebook
    about_the_table: list[str]
    grids: list[Table]
    about_desirability: list[str]
    desirability: list[Table]
    pending: list[Table]
    references: list[str]

    @classmethod
    def of(cls, protocol: Protocol, closed_from: Dose | None = None) -> "ProtocolText":
        rules = rules_for(protocol)
        design = rules.design
        highest_open = protocol.level_of(closed_from) - 1 if closed_from else len(protocol.doses)
        is_ranked = rules.obd_design is not None and has_table(type(design))
        return cls(
            list(_overview(protocol, closed_from)),
            list(_model(design)),
            _parameters(protocol),
            list(_selection(design)),
            Rulebook.of(rules),
            *_tables(protocol, highest_open),
            *(desirability_grids(protocol) if is_ranked else ([], [])),
            pending_tables(rules, highest_open),
            list(design.protocol_references()),
        )

    @property
    def paragraphs(self) -> list[str]:
        return [*self.overview, *self.model, *self.selection]

    @property
    def safety_rules(self) -> list[str]:
        return [clause.text for clause in self.rulebook.clauses]
