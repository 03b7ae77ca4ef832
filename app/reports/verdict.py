"""The dose in force in words. Every page and PDF leads with this, and with nothing else."""

from dataclasses import dataclass

from app.core.wording import counted, listed
from app.reports.words import HELD_AFTER_A_RESTORE, completion, headline, whole_advice
from app.trial.records import InForce, LoggedDecision, Signing

_MEANINGS = {
    "accept": "Accepted",
    "override": "Overrode",
    "concur": "Concurred",
    "hold": "Put the trial on hold",
    "resume": "Resumed the trial",
    "stop": "Stopped the trial",
    "release": "Released the restored trial",
}
# The weightiest first.
_WAITS = {
    "unverified": "Unverified: treat nobody",
    "hold": "On hold: treat nobody",
    "fatal_toxicity": "Treat nobody: a death was recorded",
    **dict.fromkeys(("sentinel_toxicity", "reopening", "restore"), "Treat nobody until this is signed"),
    **dict.fromkeys(("source_failing", "import_doubt"), "Treat nobody for now"),
    "needs_approval": "Treat nobody until the committee approves",
}


@dataclass(frozen=True)
class Verdict:
    headline: str
    detail: str
    """For whom, and by whose word."""
    sign_off: str
    is_signed: bool
    reason: str | None
    tone: str
    set_aside: str | None
    """The design's advice, if it is not what is in force."""
    cautions: tuple[str, ...]
    caution_heading: str
    restraints: tuple[str, ...]
    """Those that `detail` does not name, the latest first, each with what ends it."""

    @property
    def without_flags(self) -> str:
        """What to say of a decision that has none."""
        return (
            "The design's advice has no flag, but see the cautions above." if self.cautions else "No safety rule fired."
        )

    @classmethod
    def of(cls, decision: LoggedDecision) -> "Verdict":
        in_force = decision.in_force
        assert in_force is not None
        said = decision.conclusion
        advised = said.next_dose, decision.next_cohort_size, said.mtd, decision.backfill
        is_the_advice = (in_force.dose, in_force.patients, in_force.mtd, in_force.backfill) == advised
        is_told = in_force.basis in ("advice", "stop", "restore") or (in_force.basis == "hold" and in_force.signed)
        is_plain = is_told and is_the_advice and not in_force.is_under("unverified")
        tone = "exclude" if decision.status == "stopped" else decision.action if is_plain else "wait"
        setter = "the committee" if in_force.source == "committee" else "the design"
        words = headline(decision) if is_plain and not in_force.backfill else _headline(in_force, decision.seeks_obd)
        is_set = in_force.source == "committee" or in_force.basis == "advice"
        detail, sign_off = in_force.explanation + f" Set by {setter}." * is_set, _sign_off(in_force)
        if decision.restore:
            detail, sign_off, tone = in_force.explanation, "Not checked since the restore", "exclude"
            words = f"Restored, and may be outdated. {words}" if decision.action == "stop" else HELD_AFTER_A_RESTORE
        return cls(
            headline=words,
            detail=detail,
            sign_off=sign_off,
            is_signed=in_force.signed,
            reason=in_force.reason,
            tone=tone,
            set_aside=None if is_the_advice else whole_advice(decision),
            cautions=tuple(caution.message for caution in in_force.cautions),
            caution_heading=(
                "The override goes against these rules"
                if in_force.source == "committee"
                else "The acceptance goes against a ruling"
            ),
            restraints=tuple(
                f"{each.message} {each.ends_by}"
                for each in reversed(in_force.restraints)
                if each.message not in in_force.explanation and each.code != "needs_approval"
            ),
        )


def _headline(in_force: InForce, seeks_obd: bool) -> str:
    whose = ", by override" * (in_force.basis == "override")
    if in_force.dose is not None:
        return f"Treat at {in_force.dose}{whose}"
    if in_force.backfill:
        return f"Backfill at {in_force.backfill[0].dose}; no new escalation cohort"
    if in_force.mtd is not None and seeks_obd:
        return completion(in_force.mtd, in_force.obd, seeks_obd, "the committee's " * bool(whose))
    if in_force.mtd is not None:
        return f"The committee's MTD is {in_force.mtd}" if whose else f"Complete: the MTD is {in_force.mtd}"
    named = {each.code for each in in_force.restraints if each.message in in_force.explanation}
    return next((words for code, words in _WAITS.items() if code in named), "Treat nobody for now")


def _sign_off(in_force: InForce) -> str:
    if not in_force.signed_by:
        return "No dose is signed for" if in_force.is_for_nobody and in_force.basis != "advice" else "Not yet signed"
    names = listed(in_force.signed_by)
    if in_force.new_dlts:
        return f"Not signed since {counted(in_force.new_dlts, 'further DLT')}"
    return f"Signed by {names}" if in_force.signed else f"Not fully signed: so far only by {names}"


def meaning_of(signature: Signing) -> str:
    words = (
        "Signed to resume" if signature.meaning == "resume" and signature.is_proposal else _MEANINGS[signature.meaning]
    )
    if signature.meaning == "override":
        size = f" for {counted(signature.cohort_size, 'patient')}" if signature.cohort_size else ""
        return (
            f"Proposed {signature.dose}{size}"
            if signature.is_proposal
            else f"{words}, in favour of {signature.dose}{size}"
        )
    if signature.meaning == "accept" and signature.is_proposal and signature.dose:
        return f"Proposed the advised {signature.dose}"
    if signature.meaning in ("resume", "release") and signature.dose:
        return f"{words} at {signature.dose}"
    return f"{words} with {signature.dose}" if signature.meaning == "concur" and signature.dose else words
