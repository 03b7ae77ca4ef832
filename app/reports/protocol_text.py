"""A protocol in words."""

from dataclasses import dataclass
from typing import Any

from app.core.decision_table import has_table
from app.core.doses import Dose
from app.core.families.obd_design import ObdDesign
from app.core.protocol import Protocol
from app.core.rules import rules_for
from app.core.safety.catalogue import RULES
from app.core.wording import counted, listed, number, percent
from app.core.wording.titration import titration_in_protocol
from app.reports.decision_grid import pending_table, whole_grid
from app.reports.desirability_grids import desirability_grids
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
    if rules.design.time_to_event:
        waiting = "A dose may be chosen while patients are still being followed."
    elif rules.backfill:
        waiting = (
            "The next escalation cohort waits until the outcomes of the earlier ones are known, unless an exclusion "
            "is already certain. Meanwhile, patients may be backfilled at lower doses."
        )
    elif rules.design.uses_responses:
        waiting = "The next cohort waits until the DLT outcomes and the responses so far are known."
    else:
        waiting = "The next cohort waits until the outcomes so far are known, unless an exclusion is already certain."
    if rules.design.time_to_event and protocol.titration:
        waiting = "After titration, a dose may be chosen while patients are still being followed."
    return f"Patients are treated {how}, up to {size}. Those who are not evaluable may be replaced. {waiting}"


def _design(protocol: Protocol) -> list[str]:
    """Paragraphs."""
    design, days = rules_for(protocol).design, protocol.dlt_window_days
    window = f" A DLT counts if it occurs within {number(days)} days." if days else ""
    doses, description = listed([str(dose) for dose in protocol.doses]), " ".join((design.__doc__ or "").split())
    when = "From then on, after each cohort" if protocol.titration else "After each cohort"
    is_obd = isinstance(design, ObdDesign)
    return [
        f"{_aim(protocol)}{window} The doses are {doses}.",
        _conduct(protocol),
        *titration_in_protocol(protocol),
        f"{when} the next dose is proposed by {design.title}. In short: {description}",
        *design.protocol_sentences(),
        f"When enrolment has ended and every outcome is known, the {'OBD' if is_obd else 'MTD'} is chosen. "
        + (f"{design.obd_rule} " if isinstance(design, ObdDesign) else "")
        + design.selection_rule,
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
    about_the_table: list[str]
    desirability: list[Table]

    @classmethod
    def of(cls, protocol: Protocol, closed_from: Dose | None = None) -> "ProtocolText":
        closure = [f"An amendment has closed {closed_from} and every dose above it."] if closed_from else []
        rules, about, desirability = rules_for(protocol), [], list[Table]()
        if not has_table(type(rules.design)):
            about = ["This design has none, because each decision depends on the data at every dose."]
        elif rules.obd_design:
            about, desirability = desirability_grids(protocol)
        return cls(
            [*closure, *_design(protocol)],
            [sentence for rule in RULES for sentence in rule.in_protocol(rules)],
            _parameters(protocol),
            whole_grid(protocol),
            pending_table(protocol),
            about,
            desirability,
        )
