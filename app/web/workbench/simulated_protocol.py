"""One design of a simulation, as the registration form's starting point."""

from dataclasses import dataclass
from typing import Any

from app.core.faults import InvalidInput
from app.core.protocol import Protocol, make_protocol
from app.core.registry import registry
from app.core.rules import rules_for
from app.core.safety.catalogue import OPTIONS
from app.reports.simulation_settings import differences
from app.reports.tables import Table
from app.services.errors import NotFound
from app.simulation.arms import Arm
from app.simulation.search_plan import resized, sizes_to_try
from app.simulation.study import Study
from app.web.escalation_choice import as_choice
from app.web.protocol_fields import SIZE_FIELDS, ladder_inputs, parameter_inputs, safety_inputs, titration_inputs


@dataclass(frozen=True)
class SimulatedProtocol:
    label: str
    protocol: Protocol
    parameters: dict[str, Any]
    """As they were asked for, where that gives the same protocol: those derived then follow any change in the form."""

    @classmethod
    def of(cls, study: Study, number: int, size: int | None = None) -> "SimulatedProtocol":
        """`number` counts from 1. `size` is one of those that a search tried."""
        if not 1 <= number <= len(study.arms):
            raise NotFound("not_found", "That simulation has no such design.")
        arm, request, asked = study.arms[number - 1], study.request, study.request.design_at(number - 1)
        protocol = arm.protocol
        if size is not None:
            if not request.sample_size_search or size not in sizes_to_try(request.sample_size_search, protocol):
                raise NotFound("not_found", "That simulation did not try that sample size.")
            protocol = resized(request, [each.protocol for each in study.arms], number - 1, size)
        if request.signatures_required:
            protocol = protocol.model_copy(update={"signatures_required": request.signatures_required})
        is_enough = asked is not None and _resolves_to(protocol, asked.parameters)
        return cls(arm.label, protocol, asked.parameters if asked and is_enough else protocol.design.parameters)

    def inputs(self) -> dict[str, Any]:
        protocol, name = self.protocol, self.protocol.design.name
        design = rules_for(protocol).design
        safety = {each.name: each.of(protocol) for each in OPTIONS if each.of(protocol) != each.default(design)}
        choice, safety = as_choice(safety) if design.time_to_event else ("", safety)
        return {
            **{
                field: getattr(protocol, field)
                for field in ("target", "start_dose", "signatures_required", *SIZE_FIELDS)
            },
            **ladder_inputs(protocol.doses),
            **titration_inputs(protocol.titration),
            "design": name,
            f"escalation.{name}": choice,
            **parameter_inputs(registry().find(name), self.parameters, f"design.{name}"),
            **safety_inputs(safety),
        }

    def changes_in(self, protocol: Protocol) -> Table | None:
        """None if it is the protocol that was simulated. Signatures change no result."""
        return differences([Arm(label="Simulated", protocol=self.protocol), Arm(label="This form", protocol=protocol)])


def _resolves_to(protocol: Protocol, parameters: dict[str, Any]) -> bool:
    design = {"name": protocol.design.name, **parameters}
    try:
        return make_protocol(**protocol.model_dump(mode="json") | {"design": design}).design == protocol.design
    except InvalidInput:
        return False
