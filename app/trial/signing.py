"""What a clinician may sign on the decision in force, and what the signature then records."""

from dataclasses import dataclass
from typing import Any

from app.core.faults import invalid
from app.core.wording import counted, listed
from app.trial.cautions import cautions, cautions_of_size
from app.trial.committee import Committee, Ruling
from app.trial.history import History
from app.trial.records import Caution, LoggedDecision, Meaning, Signing
from app.trial.restored import cautions_of_a_release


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
    def standing(self) -> Ruling | None:
        return self.committee.standing_ruling(self.history)

    @property
    def rulings(self) -> list[Ruling]:
        """Those that a clinician can concur with, the one in force first."""
        committee, history = self.committee, self.history
        if committee.halt or self.decision.status == "stopped":
            return [committee.halt] if committee.halt else []
        cautious, bolder = self._unless_moot(self.standing), committee.open_override(history, self.decision)
        if cautious and bolder and bolder.lacks_signatures(history) and self._terms(cautious) != self._terms(bolder):
            return [cautious, bolder]
        return [ruling] if (ruling := bolder or cautious) else []

    def _unless_moot(self, ruling: Ruling | None) -> Ruling | None:
        if ruling is None or (level := ruling.level(self.history)) in (0, *self.decision.excluded_doses):
            return None
        return None if self.advised is not None and self.advised < level else ruling

    def _terms(self, ruling: Ruling) -> tuple[int, int]:
        return ruling.level(self.history), ruling.size(self.history)

    def is_proposal(self, ruling: Ruling) -> bool:
        return ruling is self.committee.bolder and ruling.lacks_signatures(self.history) > 0

    def in_words(self, ruling: Ruling) -> str:
        if ruling.signing.dose is None:
            return f"the {ruling.signing.meaning}"
        size = ruling.signing.cohort_size
        return f"{ruling.dose} for {counted(size, 'patient')}" if size else str(ruling.dose)

    @property
    def levels_to_resume_at(self) -> list[int]:
        """The open ones below what would be in force after the hold."""
        position = self.history.position
        ceiling = 0 if position.endings or self.decision.action == "stop" else position.next_dose or position.current
        if self.standing:
            ceiling = min(ceiling, self.standing.level(self.history))
        closed = (*self.decision.excluded_doses, *self.decision.paused_doses)
        return [level for level in range(1, ceiling) if level not in closed]

    def refusal_of(self, meaning: Meaning) -> str | None:
        """Why that meaning cannot be signed now, if it cannot."""
        halt = self.committee.halt.signing.meaning if self.committee.halt else None
        if meaning == "release":
            return None if self.decision.restore else "The trial is not waiting to be checked after a restore."
        if self.decision.restore and meaning in ("accept", "override"):
            return "The trial was restored from a backup. Check it and release it first, if need be at a lower dose."
        if meaning == "concur":
            return (
                None
                if self.rulings
                else "No ruling stands, so there is none to concur with. Accept the decision instead."
            )
        if meaning == "resume":
            if halt != "hold" and self.decision.restore:
                return "The committee has no hold to end. To end the hold after the restore, release the trial."
            return None if halt == "hold" else "The trial is not on hold."
        if meaning == "accept":
            return None
        if halt == "stop":
            return "The committee has stopped the trial."
        if halt and meaning != "stop":
            return "The trial is on hold. Concur with that, or resume it, if need be at a lower dose."
        if meaning == "override" and self.decision.has_ended and self.decision.status != "completed":
            backfill = " To restrict backfill, hold the trial or amend its settings." * bool(self.decision.backfill)
            return f"Enrolment has ended, so there is no next dose to override.{backfill}"
        return "The trial has ended already." if meaning != "override" and self.decision.action == "stop" else None

    def signing(self, motion: Motion, decision_hash: str) -> Signing:
        """Raises InvalidInput."""
        if refusal := self.refusal_of(motion.meaning):
            raise invalid("meaning", refusal)
        if motion.cohort_size is not None and motion.meaning in ("accept", "hold", "stop"):
            raise invalid("cohort_size", "Only an override sets a cohort size.")
        settle = {"accept": self._accept, "override": self._override, "concur": self._concur, "resume": self._resume}
        settle["release"] = self._release
        fields = settle.get(motion.meaning, self._halt)(motion)
        level, decision = fields["dose_level"], self.decision
        fields.setdefault("sets_aside", self._is_above_the_standing_ruling(level))
        if fields["sets_aside"]:
            caution = self._setting_aside(level, is_proposal=fields.get("is_proposal", False))
            fields["cautions"] = [*fields.get("cautions", ()), caution]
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
            **fields,
        )

    def _is_above_the_standing_ruling(self, level: int | None) -> bool:
        return self.standing is not None and level is not None and level > self.standing.level(self.history)

    def _setting_aside(self, level: int, *, is_proposal: bool) -> Caution:
        assert self.standing is not None
        ruling = f"{self.standing.signing.full_name}'s ruling for {self.standing.dose}"
        message = f"This sets aside {ruling}, in favour of {self.decision.dose(level)}"
        once = f", once {self.history.protocol.signatures_required} clinicians have signed for that" * is_proposal
        return Caution(code="sets_aside_ruling", message=f"{message}{once}.")

    def _overrules_a_colleague(self, motion: Motion, level: int, size: int | None) -> bool:
        """By a higher dose than the standing ruling's, or more patients at it. Its only signer may think again."""
        if (ruling := self.standing) is None or ruling.backers == {motion.username}:
            return False
        return (level, size or 0) > self._terms(ruling)

    def _are_too_few(self, *usernames: str) -> bool:
        return len(set(usernames)) < self.history.protocol.signatures_required

    def _accept(self, motion: Motion) -> dict[str, Any]:
        level, decision = self.advised, self.decision
        if motion.dose_level not in (None, level):
            raise invalid("dose_level", "That is not the recommended dose. To pick it, override.")
        overrides = [each for each in self.rulings if each.signing.decision_sequence == decision.sequence]
        if overrides and not motion.reason:
            raise invalid("reason", "A reason is needed to set an override aside. To agree with it, concur.")
        if level is None or not (self.standing in overrides or self._is_above_the_standing_ruling(level)):
            return {"dose_level": level}
        acceptors = self.committee.acceptors if self.committee.has_signed(decision) else {}
        overrules = self._overrules_a_colleague(motion, level, decision.next_cohort_size)
        is_proposal = overrules and self._are_too_few(motion.username, *acceptors)
        return {"dose_level": level, "sets_aside": True, "is_proposal": is_proposal}

    def ruling_named(self, motion: Motion) -> Ruling:
        """The one that a concurrence means. Raises InvalidInput."""
        rulings = self.rulings
        levels = [each.level(self.history) if each.signing.dose else None for each in rulings]
        at_the_dose = [each for each, level in zip(rulings, levels, strict=True) if motion.dose_level in (None, level)]
        named = [
            each for each in at_the_dose if motion.cohort_size in (None, each.signing.dose and self._terms(each)[1])
        ]
        if len(named) == 1:
            return named[0]
        is_about_the_size = bool(at_the_dose) and (not named or len(set(levels)) == 1)
        field, what = ("cohort_size", "cohort size") if is_about_the_size else ("dose_level", "dose")
        if len(rulings) == 1:
            raise invalid(field, f"That is not the {what} of the ruling that stands. To pick it, override.")
        stands, proposed = (f"{self.in_words(each)} ({listed(list(each.signers.values()))})" for each in rulings)
        raise invalid(field, f"{stands} stands, and {proposed} is proposed. Name the {what} that you concur with.")

    def _concur(self, motion: Motion) -> dict[str, Any]:
        ruling = self.ruling_named(motion)
        if ruling.signing.dose is None:
            return {"dose_level": None}
        level, kind = ruling.level(self.history), "bolder" if ruling is self.committee.bolder else "cautious"
        fields = {"dose_level": level, "cohort_size": motion.cohort_size, "concurs_with": kind}
        if not self.is_proposal(ruling):
            return fields
        return fields | {
            "cautions": list(cautions(self.history.position, self.decision, level, ruling.signing.cohort_size)),
            "is_proposal": self._are_too_few(motion.username, *ruling.signers),
        }

    def _halt(self, motion: Motion) -> dict[str, Any]:
        if motion.dose_level is not None:
            raise invalid("dose_level", f"To {motion.meaning} takes no dose.")
        if not motion.reason:
            raise invalid("reason", f"A reason is needed to {motion.meaning} the trial.")
        return {"dose_level": None}

    def _resume(self, motion: Motion) -> dict[str, Any]:
        """With a dose, it is also a cautious ruling, so that the higher dose is never in force in between."""
        if not motion.reason:
            raise invalid("reason", f"A reason is needed to {motion.meaning} the trial.")
        if motion.dose_level is None:
            if motion.cohort_size is not None:
                raise invalid("cohort_size", f"To {motion.meaning} takes a cohort size only with a lower dose.")
            return {"dose_level": None}
        if motion.dose_level not in self.levels_to_resume_at:
            raise invalid(
                "dose_level", f"To {motion.meaning} takes only an open dose below the one that would be in force."
            )
        size = self._overriding_size(motion)
        found = cautions_of_size(self.history.protocol, size)
        return self._ruling(motion.dose_level, size) | {
            "is_cautious": True,
            "is_bolder": False,
            "cautions": list(found),
        }

    def _release(self, motion: Motion) -> dict[str, Any]:
        if not motion.reason:
            raise invalid("reason", "A reason is needed to release the trial: say what you checked it against.")
        fields = self._resume(motion)
        missing = cautions_of_a_release(self.decision, self.committee, self.history.protocol)
        return fields | {"cautions": [*missing, *fields.get("cautions", ())]}

    def _override(self, motion: Motion) -> dict[str, Any]:
        decision = self.decision
        level, is_complete = self._overriding_level(motion), decision.status == "completed"
        if is_complete and motion.cohort_size is not None:
            raise invalid("cohort_size", "The trial is complete, so there is no next cohort.")
        size = None if is_complete else self._overriding_size(motion)
        if not motion.reason:
            raise invalid("reason", "A reason is needed to override a decision.")
        if self.advised is None:
            # To dose during a wait is bolder. To do so below the current dose also rules out what is above, at once.
            is_bolder, is_cautious = True, decision.status == "waiting" and level < (decision.current_dose or 0)
            needs_all = not is_cautious
        else:
            is_cautious = level <= self.advised
            is_bolder = needs_all = not is_cautious or self._enlarges(level, size)
        # A ruling on the next dose has no say in the MTD.
        if not is_complete or (self.standing and self.standing.is_about_the_mtd):
            needs_all |= self._overrules_a_colleague(motion, level, size)
        return self._ruling(level, size) | {
            "is_cautious": is_cautious,
            "is_bolder": is_bolder,
            "is_proposal": needs_all and self._are_too_few(motion.username),
            "cautions": list(cautions(self.history.position, decision, level, size)),
        }

    def _enlarges(self, level: int, size: int | None) -> bool:
        """More patients than the advice or the standing ruling asks for, at its own dose."""
        asked = [self.decision.next_cohort_size or 0] if level == self.advised else []
        if self.standing and level == self.standing.level(self.history):
            asked = [*(asked or [self.history.protocol.cohort_size]), self.standing.size(self.history)]
        return size is not None and size > max(asked, default=size)

    def _ruling(self, level: int, size: int | None) -> dict[str, Any]:
        history, standing = self.history, self.standing
        last = history.cohort(len(history.entries)) if history.entries else None
        can_be_joined = last is not None and last.subjects is not None and last.dose_level == level
        return {
            "dose_level": level,
            "cohort_size": size,
            "displaces": sorted(standing.backers) if standing and level <= standing.level(history) else (),
            "earlier_patients": last.tally.treated if last and can_be_joined else None,
        }

    def _overriding_level(self, motion: Motion) -> int:
        decision = self.decision
        # A size alone goes with the dose in force: it must not lift a lower ruling.
        ruling = next((each for each in self.rulings if not self.is_proposal(each)), None)
        standing = ruling.level(self.history) if ruling and decision.next_dose else decision.next_dose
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
        room = self.history.protocol.max_sample_size - self.decision.counted
        if motion.cohort_size is not None and motion.cohort_size > room:
            raise invalid("cohort_size", f"The trial has room for {counted(room, 'more patient')}.")
        is_climbing = self.decision.titrating and (motion.dose_level or 0) > (self.decision.current_dose or 0)
        is_single = is_climbing and (motion.dose_level or 0) > (self.advised or 0)
        return motion.cohort_size or min(room, 1 if is_single else self.history.protocol.cohort_size)
