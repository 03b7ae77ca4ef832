"""Scenarios as text, one a line: `Steep: 0.1, 0.3, 0.6 | response = 0.2, 0.4, 0.5 | grade 2 = 0.2, 0.3, 0.4`."""

import re
from collections.abc import Sequence
from typing import Any

from app.core.doses import Ladder
from app.core.families.backfill_design import BackfillDesign
from app.core.faults import parse
from app.core.fields import Model
from app.core.protocol import Protocol, Target
from app.core.registry import registry
from app.simulation.request import Scenario
from app.simulation.scenarios import standard_scenarios, with_grade2
from app.web.forms import Form, as_numbers, as_text, without_blanks
from app.web.protocol_fields import ladder_values, lines_of
from app.web.workbench.variants import variants_of

_FURTHER = {"response": "response", "grade2": "grade 2"}
_PART = re.compile(r"\s*(response|grade ?2)\s*=(.*)", re.IGNORECASE)


class _Aim(Model):
    doses: Ladder
    target: Target


def read_scenarios(text: str) -> list[dict[str, Any]]:
    """Raises ValueError."""
    return [_scenario(line) for line in lines_of(text)]


def _scenario(line: str) -> dict[str, Any]:
    name, _, rates = line.rpartition(":")
    toxicity, *parts = rates.split("|")
    # A colon in place of the equals sign would make the DLT rates part of the name, and the others the DLT rates.
    if re.search(r"\d\W*\b(response|grade ?2)\s*$", name, re.IGNORECASE) and re.search(r"\d\.\d", name):
        raise ValueError(f"In the line {line[:60]!r}, write further rates as: | response = 0.2, 0.4.")
    scenario = without_blanks({"name": name.strip() or None, "toxicity": as_numbers(toxicity.strip())})
    for part in parts:
        if not (match := _PART.fullmatch(part)) or (field := match[1].lower().replace(" ", "")) in scenario:
            raise ValueError(f"In the line {line[:60]!r}, a bar must lead to 'response =' or 'grade 2 =', each once.")
        scenario[field] = as_numbers(match[2].strip())
    return scenario


def write_scenarios(scenarios: Sequence[Scenario]) -> str:
    return "\n".join(map(_line, scenarios))


def _line(scenario: Scenario) -> str:
    def written(rates: Sequence[float]) -> str:
        return ", ".join(map(as_text, rates))

    further = (
        f" | {words} = {written(rates)}" for name, words in _FURTHER.items() if (rates := getattr(scenario, name))
    )
    return (f"{scenario.name}: " if scenario.name else "") + written(scenario.toxicity) + "".join(further)


def _suggestions(form: Form, trial: Protocol | None) -> list[str]:
    aim = trial or parse(_Aim, without_blanks({"doses": ladder_values(form), "target": form.number("target")}))
    variants = variants_of(form)
    designs = [each.design for each in variants] + ([registry().find(trial.design.name)] if trial else [])
    reads_responses = any(design.uses_responses or issubclass(design, BackfillDesign) for design in designs)
    switches = ("titration", *(f"{each.prefix}.own_protocol.titration" for each in variants))
    titrates = any(map(form.switch, switches)) or (trial is not None and trial.titration is not None)
    curves = standard_scenarios(len(aim.doses), aim.target, with_responses=reads_responses)
    return [_line(with_grade2(curve) if titrates else curve) for curve in curves]


def is_as_suggested(form: Form) -> bool:
    """Then the scenarios may follow the ladder, the target and the designs: nothing typed is lost."""
    return bool(form.text("suggested")) and lines_of(form["scenarios"]) == lines_of(form["suggested"])


def suggest(form: Form, trial: Protocol | None) -> None:
    """Replaces the earlier suggestions, and keeps every line that was typed or changed. Raises InvalidInput."""
    earlier, fresh = set(lines_of(form["suggested"])), _suggestions(form, trial)
    own = [line for line in lines_of(form["scenarios"]) if line not in earlier]
    names = {line.rpartition(":")[0].strip() for line in own}
    fresh = [line for line in fresh if line.rpartition(":")[0] not in names]
    form.values |= {"scenarios": "\n".join([*own, *fresh]), "suggested": "\n".join(fresh)}


def recognise_suggestions(form: Form, trial: Protocol | None) -> None:
    """In a form filled from a job, so that the lines that were suggested can be renewed."""
    form.values["suggested"] = "\n".join(_suggestions(form, trial))
