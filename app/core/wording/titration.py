"""Accelerated titration in words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from app.core.wording import counted

if TYPE_CHECKING:
    from app.core.position import Position
    from app.core.protocol import Protocol


def titration_reasoning(position: Position) -> str:
    """For a position in which titration goes on, with nobody pending."""
    steps, protocol = position.titration, position.protocol
    assert steps is not None
    assert protocol.titration is not None
    level, trigger, limit = int(steps.level[0]), int(steps.trigger[0]), protocol.titration.grade2_limit
    fill = f"{protocol.dose(level)} is brought up to {protocol.cohort_size} patients before the design is asked."
    if trigger and position.dlts[trigger - 1]:
        return f"The DLT at {protocol.dose(trigger)} ends accelerated titration. {fill}"
    if trigger:
        events = f"toxicity of grade 2 or worse in {counted(limit or 0, 'patient')}"
        return f"With {events} by {protocol.dose(trigger)}, accelerated titration ends. {fill}"
    if level > (protocol.titration.highest_level or level):
        return f"Accelerated titration ends below {protocol.dose(level)}, where full cohorts begin."
    if level <= position.current and position.patients[level - 1]:
        is_limited = level < position.highest_open
        cause = f"{position.rules.design.title}'s limit on overdosing" if is_limited else "the highest open dose"
        return f"Accelerated titration has reached {cause}. {fill}"
    so_far = sum(counts.grade2 for counts in position.further)
    events = f" Grade 2 or worse is recorded for {counted(so_far, 'patient')}; it ends at {limit}." * bool(limit)
    return f"Accelerated titration goes on with one patient a level, as there has been no DLT.{events}"


def titration_in_protocol(protocol: Protocol) -> Iterator[str]:
    if (titration := protocol.titration) is None:
        return
    limit, last = titration.grade2_limit, titration.highest_level or len(protocol.doses)
    events = f", or until {counted(limit or 0, 'patient')} in all had a toxicity of grade 2 or worse that was no DLT"
    yield (
        "The trial begins with accelerated titration. One patient is treated at each dose, and the next dose is one "
        f"higher once their outcome is known, until the first DLT{events * bool(limit)}. The dose at which that "
        f"happened is then brought up to {protocol.cohort_size} patients, and the design takes over."
    )
    if last < len(protocol.doses):
        yield f"If {protocol.dose(last)} is passed without that, a full cohort starts at {protocol.dose(last + 1)}."
    yield (
        "Titration also ends, with the same filling up, at the highest open dose or at the design's own limit on "
        "overdosing. At a second DLT, or once any dose has a full cohort, the design takes over at once."
    )
