"""What a new decision's flags say of the gate. They stay true whatever is signed later."""

from collections.abc import Iterator

from app.core.findings import FATAL
from app.core.safety.rule import SafetyFlag
from app.core.wording import listed
from app.trial.gate.facts import NOBODY
from app.trial.gate.fold import Gate
from app.trial.gate.restraints import FatalToxicity, Ruling

EARLIER_DEATH = "earlier_death"


def halt_flags(gate: Gate) -> Iterator[SafetyFlag]:
    if halt := gate.halt:
        yield SafetyFlag(code=f"committee_{halt.code}", overrode=True, message=halt.message(gate.facts))


def gate_flags(before: Gate, gate: Gate) -> Iterator[SafetyFlag]:
    """From the gate on either side of the decision."""
    if gate.facts.stage != "stopped":
        said = {"override_superseded": _about_overrides(before, gate), **_about_deaths(gate)}
        yield from (SafetyFlag(code=code, overrode=False, message=words) for code, words in said.items() if words)


def _about_overrides(before: Gate, gate: Gate) -> str | None:
    """For clients that know nothing of `in_force`."""
    facts, earlier = gate.facts, before.resolution
    if rulings := gate.open(Ruling):
        lowest = min(rulings, key=lambda each: each.terms.offer.dose or each.terms.offer.mtd or 0)
        return f"{lowest.message(facts)} That stood when this decision was made."
    if not (earlier and earlier.is_override and earlier.terms.left(facts) == earlier.terms.offer != NOBODY):
        return None
    fate = "It stood" if gate.resolution else "It lapsed"
    return f"{earlier.names} overrode in favour of {facts.in_words(earlier.terms.offer)}. {fate} at this decision."


def _about_deaths(gate: Gate) -> dict[str, str | None]:
    """No design counts a death, so whoever reads advice to go back to its dose is told of it, weighed or not."""
    facts, waiting = gate.facts, gate.open(FatalToxicity)
    removed = " ".join(each.message(facts) for each in waiting if not each.is_on_record(facts))
    highest = max((facts.advice.mtd or 0, *(each.amount for each in (*facts.advice.places, *gate.offer.places))))
    weighed = (each for each in facts.patients if each.grade == 5 and all(one.key != each.key for one in waiting))
    deaths = [f"{each.name} at {facts.name(each.amount)}" for each in sorted(weighed) if each.amount <= highest]
    earlier = (
        f"A patient has died of toxicity at or below the dose that is advised: {listed(deaths)}." if deaths else None
    )
    return {FATAL: removed, EARLIER_DEATH: earlier}
