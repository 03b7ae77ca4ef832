"""The registry, described for users."""

from inspect import cleandoc
from typing import Any

from app.core.decision_table import has_table
from app.core.design import Basis
from app.core.families.backfill_design import BackfillDesign
from app.core.fields import Model
from app.core.registry import registry


class DesignDescription(Model):
    name: str
    title: str
    aliases: tuple[str, ...]
    version: int
    description: str
    basis: Basis
    has_decision_table: bool
    time_to_event: bool
    """Whether it decides while patients are pending."""
    uses_responses: bool
    """Whether it waits for each patient's response."""
    backfills: bool
    parameters: dict[str, Any]
    """A JSON Schema."""


def describe_designs() -> list[DesignDescription]:
    return [
        DesignDescription(
            name=design.name,
            title=design.title,
            aliases=design.aliases,
            version=design.version,
            description=cleandoc(design.__doc__ or ""),
            basis=design.basis,
            has_decision_table=has_table(design),
            time_to_event=design.time_to_event,
            uses_responses=design.uses_responses,
            backfills=issubclass(design, BackfillDesign),
            parameters=design.parameter_model.model_json_schema(),
        )
        for design in registry()
    ]
