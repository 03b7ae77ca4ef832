"""A protocol's `safety`, put together from the settings that the rules declare."""

from typing import TYPE_CHECKING, Any

from pydantic import Field, create_model

from app.core.design import Design
from app.core.fields import Model
from app.core.safety.catalogue import OPTIONS
from app.core.safety.rule import Option

if TYPE_CHECKING:
    from app.core.protocol import Protocol

    class SafetyOptions(Model): ...

    class Safety(Model): ...

else:
    SafetyOptions = create_model(
        "SafetyOptions",
        __base__=Model,
        __doc__="Safety settings. Each one left out takes its default.",
        **{each.name: (each.accepts | None, Field(None, description=each.description)) for each in OPTIONS},
    )
    Safety = create_model(
        "Safety",
        __base__=Model,
        __doc__="The safety settings in force.",
        **{each.name: (each.stored_as, each.when_absent) for each in OPTIONS},
    )


def resolve_safety(options: SafetyOptions, design: Design[Any]) -> Safety:
    defaults = {option.name: option.default(design) for option in OPTIONS}
    return Safety.model_validate(defaults | options.model_dump(exclude_none=True))


def as_if_asked_for_then(safety: Safety, options: SafetyOptions, stored: Safety) -> Safety:
    """`safety` without the defaults of settings that did not exist when `stored` was written."""
    unknown_then = {name: value for name, value in stored if name not in stored.model_fields_set}
    return safety.model_copy(update=unknown_then | options.model_dump(exclude_none=True))


def not_adopted(registered: Safety, protocol: "Protocol") -> list[Option[Any]]:
    """The settings that did not exist at registration, would be on by default today, and are still off."""
    design = protocol.design.build(protocol.setting)
    newer = (option for option in OPTIONS if option.name not in registered.model_fields_set)
    return [option for option in newer if option.of(protocol) == option.when_absent != option.default(design)]
