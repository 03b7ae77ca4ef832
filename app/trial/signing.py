"""What a clinician may sign on the decision in force, and what the signature then records."""

from dataclasses import dataclass
from typing import Any

from app.core.faults import invalid
from app.core.wording import counted
from app.trial.cautions import cautions
from app.trial.committee import Committee, Ruling
from app.trial.history import History
from app.trial.records import LoggedDecision, Meaning, Signing


@dataclass(frozen=True)
class Motion:
    """What a clinician asks to sign."""

    username: str
    full_name: str
    meaning: Meaning
    dose_level: int | None = None
    cohort_size: int | None = None
    reason: str | None = None


@dataclass(frozen=True)
class Agenda:
    """What lies before the committee."""

    history: History
    committee: Committee
    decision: LoggedDecision

    @property
    def advised(self) -> int | None:
        return self.decision.next_dose or self.decision.mtd

    @property
    def ruling(self) -> Ruling | None:
        """The one that a clinician can concur with."""
        committee, history = self.committee, self.history
        if committee.halt or self.decision.status == "stopped":
            return committee.halt
        cautious = committee.standing_ruling(history)
        is_moot = cautious is None or cautious.level(history) in (0, *self.decision.excluded_doses)
        is_moot = is_moot or (
            cautious is not None and self.advised is not None and self.advised < cautious.level(history)
        )
        return committee.open_override(history, self.decision) or (None if is_moot else cautious)

    def refusal_of(self, meaning: Meaning) -> str | None:
        """Why that meaning cannot be signed now, if it cannot."""
        halt = self.committee.halt.signing.meaning if self.committee.halt else None
        if meaning == "concur":
            return (
                None
                if self.ruling
                else "No ruling stands, so there is none to concur with. Accept the decision instead."
            )
        if meaning == "resume":
            return None if halt == "hold" else "The trial is not on hold."
        if meaning == "accept":
            return None
        if halt == "stop":
            return "The committee has stopped the trial."
        if halt and meaning != "stop":
            return "The trial is on hold. Concur with that, or resume it first."
        if meaning == "override" and self.decision.has_ended and self.decision.status != "completed":
            return "Enrolment has ended, so there is no next dose to override."
        return "The trial has ended already." if meaning != "override" and self.decision.action == "stop" else None

    def signing(self, motion: Motion, decision_hash: str) -> Signing:
        """Raises InvalidInput."""
        if refusal := self.refusal_of(motion.meaning):
            raise invalid("meaning", refusal)
        if motion.cohort_size is not None and motion.meaning != "override":
            raise invalid("cohort_size", "Only an override sets a cohort size.")
        settle = {"accept": self._accept, "override": self._override, "concur": self._concur}
        fields = settle.get(motion.meaning, self._halt_or_resume)(motion)
        level, decision = fields["dose_level"], self.decision
        return Signing(
            decision_sequence=decision.sequence,
            decision_hash=decision_hash,
            advice=decision.advice,
            known_dlts=decision.dlts,
            username=motion.username,
            full_name=motion.full_name,
            meaning=motion.meaning,
            dose=decision.dose(level) if level else None,
            reason=motion.reason,
            signatures_required=self.history.protocol.signatures_required,
            **{"sets_aside": self._is_above_the_standing_ruling(level)} | fields,
        )

    def _is_above_the_standing_ruling(self, level: int | None) -> bool:
        ruling = self.committee.standing_ruling(self.history)
        return ruling is not None and level is not None and level > ruling.level(self.history)

    def _accept(self, motion: Motion) -> dict[str, Any]:
        if motion.dose_level not in (None, self.advised):
            raise invalid("dose_level", "That is not the recommended dose. To pick it, override.")
        ruling = self.ruling
        overrules_a_colleague = ruling is not None and ruling.signing.decision_sequence == self.decision.sequence
        if overrules_a_colleague and not motion.reason:
            raise invalid("reason", "A reason is needed to set an override aside. To agree with it, concur.")
        is_cautious = ruling is self.committee.cautious and self.advised is not None
        sets_aside = (overrules_a_colleague and is_cautious) or self._is_above_the_standing_ruling(self.advised)
        return {"dose_level": self.advised, "sets_aside": sets_aside}

    def _concur(self, motion: Motion) -> dict[str, Any]:
        assert self.ruling is not None
        level = self.ruling.level(self.history) if self.ruling.signing.dose else None
        if motion.dose_level not in (None, level):
            raise invalid("dose_level", "That is not the dose of the ruling that stands. To pick it, override.")
        return {"dose_level": level}

    def _halt_or_resume(self, motion: Motion) -> dict[str, Any]:
        if motion.dose_level is not None:
            raise invalid("dose_level", f"To {motion.meaning} takes no dose.")
        if not motion.reason:
            raise invalid("reason", f"A reason is needed to {motion.meaning} the trial.")
        return {"dose_level": None}

    def _override(self, motion: Motion) -> dict[str, Any]:
        decision, history = self.decision, self.history
        level = self._overriding_level(motion)
        if decision.status == "completed" and motion.cohort_size is not None:
            raise invalid("cohort_size", "The trial is complete, so there is no next cohort.")
        size = None if decision.status == "completed" else self._overriding_size(motion)
        if not motion.reason:
            raise invalid("reason", "A reason is needed to override a decision.")
        if self.advised is None:
            # To dose during a wait is bolder. To do so below the current dose also rules out what is above.
            is_bolder, is_cautious = True, decision.status == "waiting" and level < (decision.current_dose or 0)
        else:
            is_cautious = level <= self.advised
            is_bolder = not is_cautious
        last = history.cohort(len(history.entries)) if history.entries else None
        can_be_joined = last is not None and last.subjects is not None and last.dose_level == level
        return {
            "dose_level": level,
            "cohort_size": size,
            "is_cautious": is_cautious,
            "is_bolder": is_bolder,
            "cautions": list(cautions(history.position, decision, level, size)),
            "earlier_patients": last.tally.treated if last and can_be_joined else None,
        }

    def _overriding_level(self, motion: Motion) -> int:
        decision = self.decision
        # A size alone goes with the dose in force: it must not lift a lower ruling.
        standing = self.ruling.level(self.history) if self.ruling and decision.next_dose else decision.next_dose
        level = motion.dose_level or (standing if motion.cohort_size else None)
        if level is None or not 1 <= level <= len(decision.doses):
            raise invalid("dose_level", f"An override needs a level from 1 to {len(decision.doses)}, or its amount.")
        for closed, word in ((decision.excluded_doses, "excluded"), (decision.paused_doses, "paused")):
            if level in closed:
                raise invalid("dose_level", f"{decision.dose(level)} is {word}. No override can pick it.")
        if level == self.advised and motion.cohort_size in (None, decision.next_cohort_size):
            raise invalid("dose_level", "That is the recommended dose. To pick it, accept.")
        return level

    def _overriding_size(self, motion: Motion) -> int:
        room = self.history.protocol.max_sample_size - self.decision.enrolled
        if motion.cohort_size is not None and motion.cohort_size > room:
            raise invalid("cohort_size", f"The trial has room for {counted(room, 'more patient')}.")
        return motion.cohort_size or min(room, self.history.protocol.cohort_size)
