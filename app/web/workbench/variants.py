"""The designs in the form. Each is a numbered variant, whose inputs are named `designs.N` and below."""

import re
from dataclasses import dataclass
from itertools import count
from typing import Any

from app.core.faults import Fault, InvalidInput, Path, faults_under, invalid
from app.core.protocol import Protocol
from app.core.registry import DesignClass, registry
from app.reports.words import design_title
from app.simulation.request import MAX_DESIGNS, OwnProtocol, SimulatedDesign, SimulationRequest
from app.web import escalation_choice as escalation
from app.web.design_fields import DesignField, design_fields
from app.web.forms import Form, without_blanks
from app.web.protocol_fields import (
    given_parameters,
    parameter_inputs,
    safety_input,
    safety_inputs,
    safety_values,
    titration_inputs,
    titration_values,
)
from app.web.safety_fields import SafetyField, safety_fields_under

_INPUT = re.compile(r"designs\.([0-9]{1,3})(\..+)?")
_OWN_NUMBERS = ("start_dose", "cohort_size", "max_sample_size")
_LABEL_STEM = 60

Inputs = dict[str, str]
"""One variant's, each by what follows its prefix. The design's name is under the empty one."""


@dataclass(frozen=True)
class Variant:
    form: Form
    index: int
    design: DesignClass

    @property
    def prefix(self) -> str:
        return f"designs.{self.index}"

    @property
    def title(self) -> str:
        return self.form.text(f"{self.prefix}.label") or design_title(self.design.name)

    @property
    def fields(self) -> tuple[DesignField, ...]:
        return design_fields(self.design)

    @property
    def safety_fields(self) -> tuple[SafetyField, ...]:
        return safety_fields_under(f"{self.prefix}.")

    def read(self, trial: Protocol | None) -> dict[str, Any]:
        form, prefix = self.form, self.prefix
        own = without_blanks({name: form.number(f"{prefix}.own_protocol.{name}") for name in _OWN_NUMBERS})
        own |= without_blanks({"titration": titration_values(form, f"{prefix}.own_protocol.titration")})
        if form.switch(f"{prefix}.own_protocol.titration") is False:
            own["without_titration"] = True
        parameters = given_parameters(form, self.design, f"{prefix}.parameters")
        if own and "own_protocol" in self.design.parameter_model.model_fields:
            detail = "This design has a parameter called own_protocol, so it can only follow the shared protocol."
            raise InvalidInput(Fault(("designs", self.index), detail))
        safety, choice = without_blanks(safety_values(form, f"{prefix}.")), form[f"{prefix}.escalation"]
        if not form.text(f"safety.{escalation.SETTING}"):
            safety = escalation.with_choice(safety, choice)
        if trial and choice == escalation.CAUTIOUS:
            # Left out, it would be the trial's, which may be the published one.
            safety.setdefault(escalation.SETTING, own.get("cohort_size", trial.cohort_size))
        about = {"label": form.text(f"{prefix}.label"), "safety": safety or None, "own_protocol": own or None}
        return {"name": form[prefix], **parameters, **without_blanks(about)}

    def field_of(self, path: Path) -> Path:
        """`path` is within the request's design."""
        is_parameter = path and path[0] in self.design.parameter_model.model_fields
        return safety_input(("designs", self.index, *["parameters"] * bool(is_parameter), *path))


def _typed(form: Form) -> list[Inputs]:
    found: dict[int, Inputs] = {}
    for name, value in form.values.items():
        if match := _INPUT.fullmatch(name):
            found.setdefault(int(match[1]), {})[match[2] or ""] = value
    return [inputs for _, inputs in sorted(found.items()) if "" in inputs]


def variants_of(form: Form) -> list[Variant]:
    with faults_under("designs"):
        return [Variant(form, index, registry().find(each[""])) for index, each in enumerate(_typed(form))]


def _ticked(form: Form, design: DesignClass) -> Inputs:
    blank = dict.fromkeys((f".parameters.{field.name}" for field in design_fields(design)), "")
    choice = {".escalation": form[f"escalation.{design.name}"]} if design.time_to_event else {}
    return {"": design.name, ".label": "", **blank, **choice}


def _told_apart(new: Inputs, others: list[Inputs]) -> Inputs:
    def title(inputs: Inputs) -> str:
        return inputs.get(".label", "").strip() or design_title(inputs[""])

    taken = set(map(title, others))
    if title(new) not in taken:
        return new
    labels = (f"{title(new)[:_LABEL_STEM]} {number}" for number in count(2))
    return new | {".label": next(label for label in labels if label not in taken)}


def rearrange(form: Form) -> None:
    """Copies or removes as the button says, adds the ticked designs, and numbers them all from 0."""
    kept, (verb, _, number) = _typed(form), form["action"].partition(".")
    chosen = next((index for index in range(len(kept)) if str(index) == number), None)
    if verb == "remove" and chosen is not None:
        del kept[chosen]
    ticked = [design for design in registry() if form[f"use.{design.name}"]]
    added = [kept[chosen]] if verb == "copy" and chosen is not None else []
    added += [_ticked(form, design) for design in ticked]
    fits = len(kept) + len(added) <= MAX_DESIGNS
    for each in added if fits else ():
        kept.append(_told_apart(each, kept))
    used = {f"use.{design.name}" for design in ticked if fits}
    form.values = {name: text for name, text in form.values.items() if not _INPUT.fullmatch(name) and name not in used}
    form.values |= {f"designs.{index}{name}": text for index, each in enumerate(kept) for name, text in each.items()}
    if not fits:
        raise invalid("designs", f"At most {MAX_DESIGNS} designs can be compared.")


def variant_inputs(request: SimulationRequest, index: int) -> dict[str, Any]:
    asked, prefix = request.designs[index], f"designs.{index}"
    design, own = registry().find(asked.name), asked.own_protocol or OwnProtocol()
    choice, safety = _escalation(request, asked) if design.time_to_event else ("", dict(asked.safety or {}))
    return {
        prefix: asked.name,
        f"{prefix}.label": asked.label,
        f"{prefix}.escalation": choice,
        **parameter_inputs(design, asked.parameters, f"{prefix}.parameters"),
        **safety_inputs(safety, f"{prefix}."),
        **{f"{prefix}.own_protocol.{name}": getattr(own, name) for name in _OWN_NUMBERS},
        f"{prefix}.own_protocol.titration": False if own.without_titration else None,
        **titration_inputs(own.titration, f"{prefix}.own_protocol.titration"),
    }


def _escalation(request: SimulationRequest, asked: SimulatedDesign) -> tuple[str, dict[str, Any]]:
    own, shared = without_blanks(dict(asked.safety or {})), getattr(request.safety, escalation.SETTING, None)
    if shared is not None:
        # The shared number would replace the choice, so the design's own stays a number.
        return escalation.as_choice({escalation.SETTING: shared} | own)[0], own
    if request.trial_id and escalation.SETTING not in own:
        return escalation.INHERITED, own
    return escalation.as_choice(own)
