"""What the committee has ruled: a function of a trial's signatures, in their order, and of its cohorts."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from app.core.cohorts import Cohort
from app.core.deviations import Plan
from app.core.doses import Dose
from app.trial.history import History
from app.trial.records import Caution, LoggedDecision, Signing

Signers = dict[str, str]
"""Full names by user name."""


@dataclass(frozen=True)
class Ruling:
    """An override, a hold or a stop."""

    signing: Signing
    cohorts_before: int
    signers: Signers
    known_dlts: int
    """To its latest signer."""
    cautions: tuple[Caution, ...]
    overtaken_after: int | None = None
    """The cohorts that there were when a clinician, finding it fulfilled, first signed for a higher dose."""

    @property
    def dose(self) -> Dose:
        assert self.signing.dose is not None
        return self.signing.dose

    def joined_by(self, signing: Signing) -> "Ruling":
        signers, cautions = self.signers | {signing.username: signing.full_name}, signing.cautions or self.cautions
        return replace(self, signers=signers, known_dlts=signing.known_dlts, cautions=cautions)

    @property
    def backers(self) -> set[str]:
        return {*self.signers, *self.signing.displaces}

    @property
    def is_about_the_mtd(self) -> bool:
        return self.signing.advice.action == "stop"

    def size(self, history: History) -> int:
        return self.signing.cohort_size or history.protocol.cohort_size

    def lacks_signatures(self, history: History) -> int:
        return max(history.protocol.signatures_required - len(self.signers), 0)

    def level(self, history: History) -> int:
        """The highest at or below its dose, which a withdrawn amendment may have taken off the ladder. 0 if none is."""
        return sum(dose.amount <= self.dose.amount for dose in history.protocol.doses)

    def later_cohorts(self, history: History, after: int | None = None) -> list[Cohort]:
        numbers = range((self.cohorts_before if after is None else after) + 1, len(history.entries) + 1)
        return [history.cohort(number) for number in numbers if not history.entries[number - 1].voided]

    def is_followed(self, history: History) -> bool:
        """Backfill answers only a ruling to treat at its own dose in the wait."""
        level = self.level(history) if self.signing.advice.action == "wait" else 0
        return any(not cohort.backfill or cohort.dose_level == level for cohort in self.later_cohorts(history))

    def still_wanted(self, history: History, further: Sequence[Cohort] = ()) -> tuple[int, int]:
        """The evaluable patients that it still asks for, and how many of them are pending."""
        level, earlier = self.level(history), self.signing.earlier_patients
        tallies = [cohort.tally for cohort in (*self.later_cohorts(history), *further) if cohort.dose_level == level]
        evaluable, pending = sum(each.evaluable for each in tallies), sum(each.pending for each in tallies)
        if earlier is not None and not history.entries[self.cohorts_before - 1].voided:
            joined = history.cohort(self.cohorts_before)
            if joined.dose_level == level and joined.subjects and (newcomers := joined.tally.treated - earlier) > 0:
                # Which of its patients are the new ones is not kept, so they are taken to be those who count least.
                counting = max(newcomers - joined.tally.not_evaluable, 0)
                waiting = min(counting, joined.tally.pending)
                evaluable, pending = evaluable + counting - waiting, pending + waiting
        return self.size(history) - evaluable, pending

    def is_overtaken(self, history: History) -> bool:
        """The trial has moved on under a signature, so a later correction of its patients does not bring it back."""
        later = () if self.overtaken_after is None else self.later_cohorts(history, self.overtaken_after)
        return any(cohort.dose_level > self.level(history) for cohort in later)

    def restrain(self, history: History, advice: Plan, further: Sequence[Cohort] = ()) -> Plan:
        """What a cautious ruling makes of the advice. If the advice is lower still, that holds."""
        (wanted, pending), level = self.still_wanted(history, further), self.level(history)
        if wanted <= 0 or advice.dose_level is None or advice.dose_level < level:
            return advice
        cohorts = (*history.cohorts().values(), *further)
        enrolled = sum(each.tally.counting for each in cohorts if not (each.backfill and advice.backfill is not None))
        places = min(wanted - pending, history.protocol.max_sample_size - enrolled)
        if places <= 0 or level == 0:
            return Plan(status="waiting", dose_level=None, cohort_size=None, set_by="ruling")
        return Plan(status="enrolling", dose_level=level, cohort_size=places, set_by="ruling")


def _kind_of(override: Signing) -> tuple[bool, bool]:
    """Whether it is cautious, and whether it is bolder."""
    if override.is_cautious is not None:
        return override.is_cautious, bool(override.is_bolder)
    advised = override.advice.next_dose or override.advice.mtd
    is_lower = advised is not None and override.dose is not None and override.dose.amount < advised.amount
    return is_lower, not is_lower


@dataclass(frozen=True)
class Committee:
    cautious: Ruling | None = None
    """The latest that nobody has set aside. Whether it has been fulfilled depends on the cohorts as they now stand."""
    bolder: Ruling | None = None
    """One that goes beyond the advice, or a proposal to go beyond the cautious ruling."""
    halt: Ruling | None = None
    latest: Ruling | None = None
    """The latest signature, other than a release."""
    acceptors: Signers = field(default_factory=dict)
    """Of the decision that it signed."""
    signers: Signers = field(default_factory=dict)
    """All who have signed that decision."""
    cautions: tuple[Caution, ...] = ()
    """Of the acceptance of that decision that set a ruling aside."""
    resumption: Signing | None = None
    release: Signing | None = None
    """The latest of each."""

    def after(self, signing: Signing, cohorts_before: int) -> "Committee":
        signer = {signing.username: signing.full_name}
        own = Ruling(signing, cohorts_before, signer, signing.known_dlts, signing.cautions)
        if signing.meaning == "release":
            return self._released(replace(own, cautions=()))
        is_same_decision = (
            self.latest is not None and self.latest.signing.decision_sequence == signing.decision_sequence
        )
        new = self if is_same_decision else replace(self, acceptors={}, signers={}, cautions=())
        acceptors = {name: full_name for name, full_name in new.acceptors.items() if name != signing.username}
        new = replace(new, latest=own, acceptors=acceptors, signers=new.signers | signer)
        match signing.meaning:
            case "accept":
                new = replace(new, bolder=None, acceptors=acceptors | signer)
                if signing.is_proposal:
                    return new
                return replace(new, cautions=signing.cautions or new.cautions)._gone_past(signing, cohorts_before)
            case "override":
                return replace(new, bolder=own) if signing.is_proposal else new._carried(own, signing, cohorts_before)
            case "concur":
                return new._joined_by(signing, cohorts_before)
            case "resume":
                new = replace(new, halt=None, resumption=signing)
                return new._carried(own, signing, cohorts_before) if signing.is_cautious else new
        return replace(new, halt=own, bolder=None)

    def _released(self, own: Ruling) -> "Committee":
        """It vouches for the data, and for nothing else: holds, cautious rulings and unsigned warnings all stay."""
        bolder = self.bolder if self.bolder and self.bolder.is_about_the_mtd else None
        new = replace(self, release=own.signing, bolder=bolder)
        return new._carried(own, own.signing, own.cohorts_before) if own.signing.is_cautious else new

    def _joined_by(self, signing: Signing, cohorts_before: int) -> "Committee":
        if self.halt:
            return replace(self, halt=self.halt.joined_by(signing))
        named = self.bolder if signing.concurs_with == "bolder" else self.cautious
        assert named is not None
        # An override of a wait can be both at once.
        cautious, bolder = (
            each.joined_by(signing) if each and each.signing is named.signing else each
            for each in (self.cautious, self.bolder)
        )
        new = replace(self, cautious=cautious, bolder=bolder)
        is_carried = signing.concurs_with == "bolder" and not signing.is_proposal
        return new._carried(bolder, signing, cohorts_before) if bolder and is_carried else new

    def _carried(self, ruling: Ruling, signing: Signing, cohorts_before: int) -> "Committee":
        """Once `signing` has given the ruling effect."""
        is_cautious, is_bolder = _kind_of(ruling.signing)
        if not is_cautious:
            return replace(self, bolder=ruling)._gone_past(signing, cohorts_before)
        doses_in_a_wait = is_bolder and ruling.signing.advice.next_dose is None
        # Whoever accepted the advice had not seen this ruling, and so does not count toward setting it aside.
        return replace(self, cautious=ruling, bolder=ruling if doses_in_a_wait else None, acceptors={})

    def _gone_past(self, signing: Signing, cohorts_before: int) -> "Committee":
        ruling = self.cautious
        if ruling is None:
            return self
        is_higher = signing.dose is not None and signing.dose.amount > ruling.dose.amount
        if signing.sets_aside or (signing.sets_aside is None and is_higher):
            return replace(self, cautious=None)
        if is_higher and ruling.overtaken_after is None:
            return replace(self, cautious=replace(ruling, overtaken_after=cohorts_before))
        return self

    def standing_ruling(self, history: History) -> Ruling | None:
        """The cautious ruling, until the evaluable patients that it asked for have had its dose."""
        ruling = self.cautious
        return ruling if ruling and ruling.still_wanted(history)[0] > 0 and not ruling.is_overtaken(history) else None

    def open_override(self, history: History, decision: LoggedDecision) -> Ruling | None:
        """The bolder override, until a cohort, other advice, a further DLT or a safety rule has answered it."""
        if (ruling := self.bolder) is None or ruling.is_followed(history):
            return None
        signing, level = ruling.signing, ruling.level(history)
        is_unanswered = not signing.advice.differs_from(decision.advice) and decision.dlts <= signing.known_dlts
        is_open = level > 0 and level not in (*decision.excluded_doses, *decision.paused_doses)
        is_due = decision.status == "completed" or not decision.has_ended
        return ruling if is_unanswered and is_open and is_due else None

    def has_signed(self, decision: LoggedDecision) -> bool:
        return self.latest is not None and self.latest.signing.decision_sequence == decision.sequence

    def has_signed_for_dosing(self, history: History, decision: LoggedDecision) -> bool:
        """Whether enough signers agree on a dose, or one chose a lower one. A hold and its end choose none."""
        if self.latest is None or self.halt or not self.has_signed(decision):
            return False
        rulings = [
            each
            for each in (self.cautious, self.bolder)
            if each and each.signing.decision_sequence == decision.sequence
        ]
        if self.cautious and self.cautious in rulings:
            advised = self.cautious.signing.advice.next_dose
            if self.cautious.signing.meaning == "resume" or (advised and self.cautious.dose.amount < advised.amount):
                return True
        sides = [self.acceptors, *(each.signers for each in rulings)] if rulings else [self.signers]
        return self.latest.signing.meaning != "resume" and max(map(len, sides)) >= history.protocol.signatures_required

    def has_released(self, decision: LoggedDecision) -> bool:
        return self.release is not None and self.release.decision_sequence == decision.sequence

    def unfollowed_signature(self, history: History) -> Signing | None:
        """The latest for a dose, until a cohort other than backfill is reported: patients may be on that dose."""
        if self.latest is None or self.halt or self.latest.signing.meaning == "resume":
            return None
        later = history.entries[self.latest.cohorts_before :]
        return None if any(not entry.cohort.backfill for entry in later) else self.latest.signing
