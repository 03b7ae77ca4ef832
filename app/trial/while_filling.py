"""What the dose in force gains when patients come one at a time."""

from app.core.safety.catalogue import RULES
from app.core.safety.rules import sentinel
from app.core.wording import listed
from app.trial.committee import Committee
from app.trial.history import History
from app.trial.records import Guidance, InForce, LoggedDecision

_ROUTINE = frozenset(rule.code for rule in RULES if rule.is_routine)


def with_the_cohort_s_signatures(
    in_force: InForce, history: History, committee: Committee, decision: LoggedDecision, began_under: Guidance | None
) -> InForce:
    """A dose is signed for a whole cohort, until there is a DLT, a warning, an amendment or a restore."""
    signing = committee.latest.signing if committee.latest else None
    if not (decision.cohort_is_open and in_force.basis == "advice" and signing and began_under):
        return in_force
    is_for_this_cohort = began_under.decision_sequence <= signing.decision_sequence < decision.sequence
    is_for_this_cohort &= committee.release is None or committee.release.decision_sequence < signing.decision_sequence
    is_as_signed = signing.dose == in_force.dose and decision.dlts <= signing.known_dlts
    is_unamended = history.entries[history.current_cohort - 1].protocol_version == history.version
    is_quiet = all(flag.code in _ROUTINE for flag in decision.safety_flags)
    if not (is_for_this_cohort and is_as_signed and is_quiet and is_unamended):
        return in_force
    signers = committee.bolder.signers if committee.bolder else committee.acceptors
    is_enough = len(signers) >= history.protocol.signatures_required
    return in_force.model_copy(update={"signed": is_enough, "signed_by": tuple(signers.values())})


def with_the_override_behind_it(
    in_force: InForce, history: History, committee: Committee, decision: LoggedDecision, began_under: Guidance | None
) -> InForce:
    """The design is not asked about an open cohort, so one that a bolder override began is still the committee's."""
    ruling = committee.bolder
    if not (decision.cohort_is_open and in_force.basis == "advice" and ruling and began_under):
        return in_force
    if began_under.plan.set_by != "ruling" or ruling.dose != in_force.dose:
        return in_force
    note = f"This cohort began by the override of {listed(list(ruling.signers.values()))}, not on the design's advice."
    about = {"source": "committee", "reason": ruling.signing.reason, "cautions": ruling.cautions}
    return in_force.model_copy(update=about | {"explanation": f"{in_force.explanation} {note}"})


def with_the_sentinel_s_wait(in_force: InForce, history: History) -> InForce:
    level = in_force.dose_level
    if level is None or not sentinel.DAYS.of(history.protocol):
        return in_force
    so_far = sentinel.exposure_of(history.protocol, history.cohorts().values(), level)
    wait = sentinel.instruction(history.protocol, level, so_far, in_force.patients or 0)
    return in_force.model_copy(update={"explanation": f"{in_force.explanation} {wait}"}) if wait else in_force
