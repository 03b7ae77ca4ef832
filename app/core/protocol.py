"""A trial's protocol: as a user writes it, and with every default resolved."""

from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, ValidationInfo, field_validator, model_validator

from app.core.design import Design, Setting
from app.core.doses import Dose, Ladder, off_ladder
from app.core.faults import as_validation_errors, faults_under, invalid, parse, refuse
from app.core.fields import (
    NOT_A_PERCENTAGE,
    WHOLE,
    Level,
    Model,
    Name,
    PositiveCount,
    Switch,
    unless_it_is,
)
from app.core.limits import MAX_COHORT_SIZE, MAX_DAYS, MAX_SIGNATURES
from app.core.registry import build_design, registry
from app.core.safety.catalogue import RULES
from app.core.safety.settings import Safety, SafetyOptions, resolve_safety
from app.core.titration import Titration
from app.core.wording import listed, number

Target = Annotated[float, Field(strict=True, ge=0.01, le=0.99), NOT_A_PERCENTAGE]
CohortSize = Annotated[int, Field(strict=True, ge=1, le=MAX_COHORT_SIZE), WHOLE]
Window = Annotated[float, Field(strict=True, ge=0.01, le=MAX_DAYS)]
Signatures = Annotated[int, Field(strict=True, ge=1, le=MAX_SIGNATURES), WHOLE]

_SETTING_FIELDS = tuple(Setting.__dataclass_fields__)


class DesignChoice(Model):
    """A design's name, with its parameters beside it."""

    model_config = ConfigDict(extra="allow")

    name: Name

    def __hash__(self) -> int:
        return hash(self.name)

    @property
    def parameters(self) -> dict[str, Any]:
        return self.model_extra or {}

    def build(self, setting: Setting) -> Design[Any]:
        return build_design(self.name, self.parameters, setting)


class Protocol(Model):
    """Every default is resolved, so that a later change of default cannot alter a running trial."""

    doses: tuple[Dose, ...]
    target: float
    design: DesignChoice
    cohort_size: int
    max_sample_size: int
    start_dose: int
    dlt_window_days: float | None
    safety: Safety
    signatures_required: int = 1
    needs_approval: bool = unless_it_is(False)
    titration: Titration | None = None

    @property
    def setting(self) -> Setting:
        return Setting(**{field: getattr(self, field) for field in _SETTING_FIELDS})

    def dose(self, level: int) -> Dose:
        return self.doses[level - 1]

    def level_with(self, amount: float, field: str) -> int:
        """Raises InvalidInput against the field, if the ladder lacks that amount."""
        if amount not in (amounts := [dose.amount for dose in self.doses]):
            ladder = listed([str(dose) for dose in self.doses])
            raise invalid(field, f"{number(amount)} is not on the ladder, which is {ladder}.")
        return amounts.index(amount) + 1

    def level_named(self, level: int | None, amount: float | None, field: str = "dose_amount") -> int | None:
        """From a level, an amount or both. Raises InvalidInput against the amount's field if they disagree."""
        if amount is None:
            return level
        if level is not None and level <= len(self.doses) and self.dose(level).amount != amount:
            raise invalid(field, f"Level {level} is {self.dose(level)} on today's ladder.")
        return level or self.level_with(amount, field)

    def level_of(self, dose: Dose) -> int:
        """By amount: a label may change."""
        return [own.amount for own in self.doses].index(dose.amount) + 1


class ProtocolDraft(Model):
    """A protocol as a user writes it."""

    # Each field is checked against those above it, so that one pass reports every fault.
    doses: Ladder
    """The ladder, from the lowest dose up. The first is level 1."""
    target: Target
    """The target DLT probability."""
    cohort_size: CohortSize = 3
    max_sample_size: PositiveCount
    start_dose: Level = 1
    dlt_window_days: Window | None = None
    titration: Titration | None = None
    """Start with one patient a level. `{}` takes the defaults."""
    design: DesignChoice
    safety: SafetyOptions = SafetyOptions()
    signatures_required: Signatures = 1
    """How many clinicians must sign the same terms to lift a restraint, or to go beyond the advice. One is enough for a
    hold, a stop or a lower dose."""
    needs_approval: Switch = unless_it_is(False)
    """Nobody may be dosed until that many have signed for the cohort."""

    @field_validator("max_sample_size")
    @classmethod
    def _holds_a_cohort(cls, size: int, info: ValidationInfo) -> int:
        if size < info.data.get("cohort_size", 1):
            raise ValueError(f"Must be at least the cohort size, {info.data['cohort_size']}.")
        return size

    @field_validator("start_dose")
    @classmethod
    def _is_on_the_ladder(cls, level: int, info: ValidationInfo) -> int:
        if "doses" in info.data and level > len(info.data["doses"]):
            raise ValueError(off_ladder(level, len(info.data["doses"])))
        return level

    @field_validator("titration")
    @classmethod
    def _can_climb(cls, titration: Titration | None, info: ValidationInfo) -> Titration | None:
        if titration and {"doses", "start_dose", "cohort_size"} <= info.data.keys():
            with as_validation_errors():
                refuse(titration.faults(len(info.data["doses"]), info.data["start_dose"], info.data["cohort_size"]))
        return titration

    @field_validator("design")
    @classmethod
    def _fits_the_setting(cls, choice: DesignChoice, info: ValidationInfo) -> DesignChoice:
        with as_validation_errors():
            if all(field in info.data for field in _SETTING_FIELDS):
                choice.build(Setting(**{field: info.data[field] for field in _SETTING_FIELDS}))
            else:
                parse(registry().find(choice.name).parameter_model, choice.parameters)
        return choice

    @model_validator(mode="after")
    def _has_a_window_if_it_needs_one(self) -> Self:
        design = registry().find(self.design.name)
        if design.time_to_event and self.dlt_window_days is None:
            with as_validation_errors():
                raise invalid("dlt_window_days", f"{design.title} needs dlt_window_days, to weigh pending patients.")
        return self

    def resolve(self) -> Protocol:
        fields = {field: getattr(self, field) for field in _SETTING_FIELDS}
        with faults_under("design"):
            design = self.design.build(Setting(**fields))
        protocol = Protocol(
            **fields,
            start_dose=self.start_dose,
            signatures_required=self.signatures_required,
            needs_approval=self.needs_approval,
            design=DesignChoice(name=design.name, **design.parameters.model_dump(mode="json")),
            safety=resolve_safety(self.safety, design),
        )
        refuse(fault.under("safety") for rule in RULES for fault in rule.faults(protocol, design))
        return protocol


def make_protocol(**fields: Any) -> Protocol:
    """A resolved protocol from the fields of the API's trial. Raises InvalidInput."""
    return parse(ProtocolDraft, fields).resolve()
