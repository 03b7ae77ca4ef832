"""The checks that every design must pass. A plug-in's tests call `check_design(MyDesign)`."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from app.core.caching import cached_property
from app.core.cohorts import Cohort
from app.core.decision import decide
from app.core.design import Setting
from app.core.doses import Dose
from app.core.evidence import Evidence
from app.core.faults import InvalidInput
from app.core.position import Position
from app.core.protocol import Protocol, make_protocol
from app.core.registry import DesignClass, registry
from app.core.subjects import Outcome, Subject

_AMOUNTS = (10, 20, 40, 60, 90, 120)
# (doses, target, start dose)
_TRIALS = ((5, 0.3, 1), (2, 0.25, 1), (6, 0.2, 3))
_WALKS = 12


class Nonconforming(AssertionError):
    """Lists each check that the design failed."""


@dataclass
class _Case:
    design: DesignClass
    protocol: Protocol

    @cached_property
    def walks(self) -> list[list[Position]]:
        """Seeded trials from harmless to hopeless, a third with deviations and pending patients."""
        random = np.random.default_rng(0)
        scales = np.linspace(0, 1.6, _WALKS) ** 2
        return [list(self._walk(random, scale, untidy=index % 3 == 1)) for index, scale in enumerate(scales)]

    def _walk(self, random: np.random.Generator, scale: float, untidy: bool) -> Iterator[Position]:
        position, top = Position.start(self.protocol), len(self.protocol.doses)
        yield position
        for number in range(self.protocol.max_sample_size // self.protocol.cohort_size + 1):
            level = position.next_dose or position.current
            if untidy and random.random() < 0.3:
                level = int(random.integers(1, top + 1))
            subjects = []
            for index in range(position.next_cohort_size or 1):
                outcome: Outcome = "dlt" if random.random() < scale * (level + 1) / (top + 1) else "no_dlt"
                if untidy and random.random() < 0.15:
                    outcome = "pending" if number > 2 else "not_evaluable"
                response = bool(random.random() < 0.4) if position.rules.reads_responses else None
                subjects.append(Subject(id=f"{number}-{index}", outcome=outcome, follow_up_days=10, response=response))
            position = position.after(Cohort(dose_level=level, subjects=tuple(subjects)))
            yield position

    @cached_property
    def settled(self) -> list[Position]:
        return [position for walk in self.walks for position in walk[1:] if not position.pending]

    @cached_property
    def batch(self) -> Evidence:
        rows = [position.evidence for position in self.settled]
        columns = [field.name for field in fields(Evidence) if getattr(rows[0], field.name) is not None]
        # The simulators pass narrow integers, so a design must not overflow on them.
        return Evidence(**{name: np.concatenate([getattr(r, name) for r in rows]).astype(np.int16) for name in columns})  # type: ignore[arg-type]


def _require(holds: object, failure: str, position: Position | None = None) -> None:
    if not holds:
        where = f" (patients {position.patients}, DLTs {position.dlts}, at {position.current})" if position else ""
        raise Nonconforming(failure + where)


def _describes_itself(case: _Case) -> None:
    _require(case.design.__doc__, "it needs a docstring, which users see as its description")
    _require(case.design.version >= 1, "its version must be 1 or more")
    json.dumps(case.design.parameter_model.model_json_schema(), allow_nan=False)


def _accepts_its_resolved_parameters(case: _Case) -> None:
    again = make_protocol(**json.loads(case.protocol.model_dump_json()))
    _require(again == case.protocol, "its stored parameters resolve to other values when read back")


def _answers_alike_alone_and_in_a_batch(case: _Case) -> None:
    design = case.settled[0].rules.design
    fresh = case.design(design.parameters, design.setting)
    for method in ("propose", "select_mtd"):
        alone = [int(getattr(design, method)(position.evidence)[0]) for position in case.settled]
        backwards = getattr(fresh, method)(case.batch.take(slice(None, None, -1)))
        _require(alone == backwards.tolist()[::-1], f"{method} depends on more than its row of the evidence")


def _leaves_the_evidence_alone(case: _Case) -> None:
    design, batch = case.settled[0].rules.design, case.batch
    before = [column.copy() for column in (batch.patients, batch.dlts, batch.current, batch.highest_open)]
    design.propose(batch)
    design.select_mtd(batch)
    after = (batch.patients, batch.dlts, batch.current, batch.highest_open)
    _require(all(map(np.array_equal, before, after)), "it changed the evidence")


def _gives_sound_decisions(case: _Case) -> None:
    for walk in case.walks:
        for position in walk:
            decision = decide(position)
            figures = [f for dose in decision.doses for f in (dose.estimate, *(dose.interval or ())) if f is not None]
            _require(all(0 <= figure <= 1 for figure in figures), "an estimate is outside 0 to 1", position)
            intervals = [dose.interval for dose in decision.doses if dose.interval]
            _require(all(lower <= upper for lower, upper in intervals), "an interval is upside down", position)
            if models := decision.proposal.models:
                total = sum(model.probability for model in models)
                _require(abs(total - 1) < 1e-6, "its models' probabilities do not sum to 1", position)
    for position in case.settled:
        _require(position.rules.design.explain(position.evidence).text.strip(), "it gave no reason", position)


def _heeds_toxicity(case: _Case) -> None:
    start, size = case.protocol.start_dose, case.protocol.cohort_size
    position = Position.of(case.protocol, [Cohort(dose_level=start, patients=size, dlts=size, responses=0)] * 2)
    proposal = position.rules.design.propose(position.evidence)[0]
    _require(proposal <= start, "it proposed to escalate when every patient had a DLT", position)


_CHECKS: tuple[Callable[[_Case], None], ...] = (
    _describes_itself,
    _accepts_its_resolved_parameters,
    _leaves_the_evidence_alone,
    _answers_alike_alone_and_in_a_batch,
    _gives_sound_decisions,
    _heeds_toxicity,
)


def example_protocol(
    design: DesignClass,
    dose_count: int = 5,
    target: float = 0.3,
    parameters: Mapping[str, Any] | None = None,
    **others: Any,
) -> Protocol:
    """A typical protocol of up to six doses with this design."""
    doses = tuple(Dose(amount=amount, unit="mg") for amount in _AMOUNTS[:dose_count])
    sizes = {"cohort_size": 3, "max_sample_size": 24, "dlt_window_days": 28, **others}
    setting = Setting(doses, target, sizes["cohort_size"], sizes["max_sample_size"], sizes["dlt_window_days"])
    choice = {"name": design.name, **design.example(setting), **(parameters or {})}
    return make_protocol(doses=doses, target=target, design=choice, **sizes)


def check_design(design: DesignClass, parameters: Mapping[str, Any] | None = None) -> None:
    """Raise Nonconforming unless the design keeps the interface. `parameters` override its example's."""
    with registry().including(design):
        failures = _failures(design, parameters)
    if failures:
        lines = (f"- {check}: {cause}" for check, cause in failures.items())
        raise Nonconforming("\n".join([f"The design {design.name} failed these checks:", *lines]))


def _failures(design: DesignClass, parameters: Mapping[str, Any] | None) -> dict[str, str]:
    failures: dict[str, str] = {}
    for dose_count, target, start_dose in _TRIALS:
        try:
            case = _Case(design, example_protocol(design, dose_count, target, parameters, start_dose=start_dose))
        except InvalidInput as error:
            failures.setdefault("accepts its example", f"{error} ({dose_count} doses, target {target})")
            continue
        for check in _CHECKS:
            try:
                check(case)
            except Exception as error:
                cause = str(error) if isinstance(error, Nonconforming) else repr(error)
                failures.setdefault(check.__name__.strip("_").replace("_", " "), cause)
    return failures
