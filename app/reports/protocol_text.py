"""A protocol in words."""

from dataclasses import dataclass
from typing import Any

from app.core.doses import Dose
from app.core.families.obd_design import ObdDesign
from app.core.protocol import Protocol
from app.core.rules import rules_for
from app.core.safety.catalogue import RULES
from app.core.wording import counted, listed, number, percent
from app.core.wording.titration import titration_in_protocol
from app.reports.decision_grid import pending_table, whole_grid
from app.reports.tables import Table
from app.reports.words import design_title


def _design(protocol: Protocol) -> list[str]:
    """Paragraphs."""
    design, days = rules_for(protocol).design, protocol.dlt_window_days
    window = f" A DLT counts if it occurs within {number(days)} days." if days else ""
    waiting = (
        "A dose may be chosen while patients are still being followed."
        if design.time_to_event
        else "The next cohort waits until the outcomes so far are known, unless an exclusion is already certain."
    )
    doses, start = listed([str(dose) for dose in protocol.doses]), protocol.dose(protocol.start_dose)
    size, description = counted(protocol.max_sample_size, "evaluable patient"), " ".join((design.__doc__ or "").split())
    return [
        "The trial seeks the maximum tolerated dose (MTD): the dose whose rate of dose-limiting toxicity (DLT) is "
        f"{percent(protocol.target)}.{window} The doses are {doses}.",
        f"Patients are treated in cohorts of {protocol.cohort_size}, starting at {start}, up to {size}. "
        f"Those who are not evaluable may be replaced. {waiting}",
        f"After each cohort the next dose is proposed by {design.title}. In short: {description}",
        *design.protocol_sentences(),
        *titration_in_protocol(protocol),
        f"When enrolment has ended and every outcome is known, the MTD is chosen. {design.selection_rule}"
        + (f" {design.obd_rule}" if isinstance(design, ObdDesign) else ""),
        f"Each decision is to be signed by {counted(protocol.signatures_required, 'clinician')}."
        + " One is enough to hold or stop the trial, or to lower the dose." * (protocol.signatures_required > 1),
    ]


def _value(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, dict):
        if value.keys() == Dose.model_fields.keys():
            return str(Dose(**value))
        return ", ".join(f"{name} {_value(item)}" for name, item in value.items() if item is not None)
    if isinstance(value, list) and len(value) > 30:
        return f"{len(value)} entries"
    if isinstance(value, list):
        return ("; " if value and isinstance(value[0], list | dict) else ", ").join(map(_value, value))
    return {True: "yes", False: "no"}[value] if isinstance(value, bool) else str(value)


def _parameters(protocol: Protocol) -> Table | None:
    design = rules_for(protocol).design
    fields = design.parameter_model.model_fields
    rows = [
        (
            name,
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


@dataclass(frozen=True)
class ProtocolText:
    paragraphs: list[str]
    safety_rules: list[str]
    parameters: Table | None
    grids: list[Table]
    pending: Table | None

    @classmethod
    def of(cls, protocol: Protocol, closed_from: Dose | None = None) -> "ProtocolText":
        closure = [f"An amendment has closed {closed_from} and every dose above it."] if closed_from else []
        return cls(
            [*closure, *_design(protocol)],
            [sentence for rule in RULES for sentence in rule.in_protocol(rules_for(protocol))],
            _parameters(protocol),
            whole_grid(protocol),
            pending_table(protocol),
        )
