"""What today's rules make of a decision in force that an older release, or an older plug-in, made."""

from dataclasses import dataclass

from app.core.decision import Decision
from app.core.registry import registry
from app.core.rules import RULES_VERSION
from app.core.safety.rule import SafetyFlag
from app.trial.comparison import differences_of_substance
from app.trial.gate.facts import Offer
from app.trial.records import LoggedDecision


def versions_of(decision: LoggedDecision) -> tuple[int, int]:
    return decision.rules_version, decision.design.version


def versions_today(decision: Decision) -> tuple[int, int] | None:
    """None if its design is not installed."""
    design = registry().get(decision.design.name)
    return (RULES_VERSION, design.version) if design else None


def is_newer(versions: tuple[int, int], than: tuple[int, int]) -> bool:
    return any(own > other for own, other in zip(versions, than, strict=True))


def is_by_older_rules(decision: LoggedDecision) -> bool:
    """Or by none."""
    today = versions_today(decision)
    return today is not None and (is_newer(today, versions_of(decision)) or decision.is_unadvised)


def is_by_newer_rules(decision: LoggedDecision) -> bool:
    today = versions_today(decision)
    return today is not None and is_newer(versions_of(decision), today)


@dataclass(frozen=True)
class Review:
    today: LoggedDecision
    """The decision that a review would make."""
    offer: Offer
    """What would then be in force."""
    is_outdated: bool
    new_flags: tuple[SafetyFlag, ...]
    """Those that the older decision lacks."""

    @classmethod
    def of(cls, older: LoggedDecision, today: LoggedDecision, offer: Offer, *, is_signed: bool) -> "Review":
        documents = (each.model_dump(mode="json", include=set(Decision.model_fields)) for each in (older, today))
        then, now = ({**document, "rules_version": older.rules_version} for document in documents)
        for dose in then["doses"]:
            if dose["treated"] is None:
                del dose["treated"]  # Release 1.0.0 did not count them, which is no difference.
        # An override of this very decision is superseded only by the review itself.
        known = {flag.code for flag in older.safety_flags} | ({"override_superseded"} if is_signed else set())
        new_flags = tuple(flag for flag in today.safety_flags if flag.code not in known)
        had_lost_a_ruling = any(flag.code == "override_superseded" for flag in new_flags)
        return cls(today, offer, had_lost_a_ruling or any(differences_of_substance(then, now)), new_flags)


def with_lost_warnings(unsigned_before: LoggedDecision | None, decision: LoggedDecision) -> LoggedDecision:
    """Release 1.0.0 showed each warning once. Those that nobody signed are handed on, to be kept or dropped today."""
    if unsigned_before is None or decision.rules_version > 1:
        return decision
    earlier, own = unsigned_before.open_warnings, decision.open_warnings
    kept = {
        "deviating_cohorts": tuple(sorted({*earlier.deviating_cohorts, *own.deviating_cohorts})),
        "reopened": earlier.reopened | own.reopened,
    }
    changed = (*unsigned_before.changed_decisions, *decision.changed_decisions)
    return decision.model_copy(update={"open_warnings": own.model_copy(update=kept), "changed_decisions": changed})
