"""The gate as a trial's log leaves it. Live changes, replay and reading all fold the same events here."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import chain
from typing import get_args

from app.core.amendment import Amendment
from app.core.cohorts import Cohort
from app.core.faults import InvalidInput
from app.core.protocol import Protocol
from app.core.subjects import subject_key
from app.core.wording import listed
from app.trial import briefing, happenings
from app.trial.doubts import Doubt
from app.trial.gate.agenda import Agenda
from app.trial.gate.facts import NOBODY, Cause, Offer, Patient
from app.trial.gate.fold import Checked, Decided, Gate, Pulled
from app.trial.gate.motions import Signed, Signer
from app.trial.gate.restraints import (
    Hold,
    Mismatch,
    Restored,
    Stop,
)
from app.trial.happenings import Data, Happening
from app.trial.history import History
from app.trial.older_releases import (
    FIRST_RULES_WITH_THE_GATE,
    after_an_older_signature,
    allows_less,
    by_todays_rules,
    doubt_in_words,
    no_bolder_than,
)
from app.trial.records import Caution, LoggedDecision, Loss, Restore, Signing
from app.trial.restored import still_missing

_TEXT: Data = {"site": True, "not_evaluable_reason": True, "dlt": {"term"}}


@lru_cache(maxsize=256)
def read_amendment(text: str) -> Amendment:
    return Amendment.model_validate_json(text)


def amendment_in(happening: Happening) -> Amendment:
    """Of a registration or an amendment."""
    data = happening.data
    is_first = happening.type == happenings.TRIAL_REGISTERED
    return read_amendment(json.dumps({"protocol": data["protocol"]} if is_first else data["after"]))


@dataclass(frozen=True)
class Minutes:
    gate: Gate = field(default_factory=Gate)
    protocol: Protocol | None = None
    cohorts: tuple[tuple[Patient, ...], ...] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    """By subject key: the key under which the gate knows a patient, where ids have been mended."""
    doubts: tuple[Doubt, ...] = ()
    """As the latest import left them, but for those that have been settled."""
    settled: tuple[Doubt, ...] = ()
    """As far as the source has shown the same ever since."""
    losses: tuple[Loss, ...] = ()
    cause: Cause = "data"
    """The weightiest since the last decision."""
    is_imported: bool = False
    latest: Signing | None = None
    """The latest signature other than a release, which vouches for the data and for no dose."""
    is_followed: bool = False
    """By a cohort other than backfill."""
    reopened_by: Signing | None = None
    """The latest resumption or release to take effect, under all its signers' names."""
    recent_signatures: int = 0
    """Since the gate last moved with no decision. To sign the same again after that is no retry."""

    @classmethod
    def without_a_log(cls, history: History, decision: LoggedDecision) -> "Minutes":
        """Enough to take holds, stops and outcomes on a trial whose log is damaged."""
        minutes = cls(protocol=history.protocol, cohorts=((),) * len(history.entries)).decided(decision)
        codes, signers = {flag.code for flag in decision.safety_flags}, (Signer("", "The committee"),)
        halts = (kind(signers) for kind in (Stop, Hold) if f"committee_{kind.code}" in codes)
        return replace(minutes, gate=minutes.gate.with_restraints(*halts))

    @property
    def is_verified(self) -> bool:
        """No mismatch is on record, but for one that the rows have been rebuilt from."""
        return all(each.is_rebuilt for each in self.gate.open(Mismatch))

    @property
    def open_doubts(self) -> list[Doubt]:
        """As far as the stored patients do not bear them out, and under their present ids."""
        if not self.doubts:
            return []
        patients = {subject_key(each.name): each for cohort in self.cohorts for each in cohort if each.name}
        mended = {each.key: each.name for each in patients.values() if each.key not in patients}
        return list(filter(None, (each.renamed(mended).beside(patients) for each in self.doubts)))

    def has_signed(self, decision: LoggedDecision) -> bool:
        return self.latest is not None and self.latest.decision_sequence == decision.sequence

    def has_tightened(self, decision: LoggedDecision) -> bool:
        """Whether today's gate allows less than an older release last put in force."""
        latest = self.latest if self.has_signed(decision) else None
        logged = latest.in_force if latest else decision.in_force
        return logged is not None and not (latest and latest.rules_version) and allows_less(self.gate, logged)

    @property
    def unfollowed_signature(self) -> Signing | None:
        """The latest for a dose, while patients may be on that dose."""
        is_over = self.latest is None or self.is_followed or self.latest.meaning == "resume" or self.latest.is_proposal
        return None if is_over or self.gate.halt else self.latest

    def after(self, happening: Happening) -> "Minutes":
        kind, data = happening
        match kind:
            case happenings.DECISION_MADE:
                return self.decided(LoggedDecision.model_validate(data))
            case happenings.DECISION_SIGNED:
                return self.signed(Signing.model_validate(data))
            case happenings.TRIAL_REGISTERED:
                return replace(self, protocol=amendment_in(happening).protocol)
            case happenings.PROTOCOL_AMENDED:
                amendment = amendment_in(happening)
                undoes = amendment.restarts or amendment.withdraws is not None
                return replace(self._through("withdrawal" if undoes else "amendment"), protocol=amendment.protocol)
            case happenings.TRIAL_RESTORED:
                loss = Restore.model_validate(data).loss
                doubts = {each.id: each for each in (*self.doubts, *(loss.doubts if loss else ()))}
                losses = (*self.losses, loss) if loss else self.losses
                return replace(self._through("restore"), losses=losses, doubts=tuple(doubts.values()))
            case happenings.IMPORT_RECEIVED if "source_doubts" in data:
                lapsed = data.get("lapsed_settlements", ())
                settled = (
                    each.only_for(s for s in each.evidence if each.evidence[s] not in lapsed) for each in self.settled
                )
                return replace(self, doubts=_doubts_of(data), settled=tuple(filter(None, settled)), is_imported=True)
            case happenings.DOUBT_SETTLED:
                doubt = Doubt.model_validate(data["doubt"])
                others = tuple(each for each in self.doubts if each.id != doubt.id)
                return replace(self, doubts=others, settled=(*self.settled, doubt))
            case happenings.SYNC_FAILED | happenings.SYNC_RECOVERED:
                return replace(self, gate=self.gate.after(Pulled(data["ceiling"])), recent_signatures=0)
            case happenings.MISMATCH_FOUND | happenings.ROWS_REBUILT:
                return replace(self, gate=self.gate.after(Checked(data.get("detail"))), recent_signatures=0)
        return self._with_cohort(kind, data) if kind.startswith("cohort.") else self

    def _through(self, cause: Cause) -> "Minutes":
        return replace(self, cause=max(self.cause, cause, key=get_args(Cause).index))

    def _with_cohort(self, kind: str, data: Data) -> "Minutes":
        number, after = data["number"], data["after"]
        cohort = Cohort.model_validate(after["outcomes"])
        patients = () if after["voided"] else briefing.patients_of(number, cohort, after["dose"]["amount"])
        aliases = self._aliases_after(self.cohorts[number - 1 : number], patients)
        patients = tuple(each._replace(key=aliases[each.key]) if each.key in aliases else each for each in patients)
        is_correction = kind in (happenings.COHORT_CORRECTED, happenings.COHORT_VOIDED, happenings.COHORT_CLOSED)
        return replace(
            self._through("correction") if is_correction and _substance(data["before"]) != _substance(after) else self,
            cohorts=(*self.cohorts[: number - 1], patients, *self.cohorts[number:]),
            aliases=aliases,
            is_followed=self.is_followed or (kind == happenings.COHORT_REPORTED and not cohort.backfill),
        )

    def _aliases_after(self, old: Sequence[Sequence[Patient]], new: Sequence[Patient]) -> Mapping[str, str]:
        """Where one patient gives way to another with the same dose, outcome and grade, an id was mended."""
        before = {subject_key(each.name): each for cohort in old for each in cohort if each.name}
        after = {each.key: each for each in new if each.name}
        if len(gone := before.keys() - after.keys()) != 1 or len(came := after.keys() - before.keys()) != 1:
            return self.aliases
        (old_key,), (new_key,) = gone, came
        was, now = before[old_key], after[new_key]
        if (was.amount, was.outcome, was.grade) != (now.amount, now.outcome, now.grade):
            return self.aliases
        # They change places, so that the old id is free for someone else.
        return {**self.aliases, new_key: was.key, old_key: self.aliases.get(new_key, new_key)}

    def decided(self, decision: LoggedDecision) -> "Minutes":
        assert self.protocol is not None
        patients = frozenset(chain.from_iterable(self.cohorts))
        missing = (each for loss in self.losses for each in still_missing(loss, decision, self.protocol, patients))
        doubts = frozenset(briefing.holding(each, decision) for each in self.open_doubts if each.holds)
        facts = replace(self.gate.facts, patients=patients, doubts=doubts, missing=tuple(dict.fromkeys(missing)))
        event = Decided(briefing.decided(facts, decision, self.protocol), self.cause, self.is_imported)
        is_older = decision.rules_version < FIRST_RULES_WITH_THE_GATE
        gate = (
            no_bolder_than(decision.in_force, by_todays_rules(self.gate).after(event))
            if is_older
            else self.gate.after(event)
        )
        is_restored = any(isinstance(each, Restored) for each in gate.restraints)
        return replace(self, gate=gate, cause="data", is_imported=False, losses=self.losses * is_restored)

    def signed(self, signing: Signing) -> "Minutes":
        is_older = signing.rules_version is None
        gate = by_todays_rules(self.gate) if is_older else self.gate
        if (offer := _terms_of(signing, Agenda(gate))) is not None:
            signer = Signer(signing.username, signing.full_name)
            signed = Signed(signer, signing.meaning, offer, signing.reason, _lasting_cautions(signing))
            gate = after_an_older_signature(gate, signed, signing.in_force) if is_older else gate.after(signed)
        reopened_by = signing if signing.meaning == "release" else self.reopened_by
        if signing.meaning == "resume" and not gate.halt:
            same = (each for each in self.gate.motions if each.resumes and each.terms.offer == offer)
            names = dict.fromkeys([*(one.full_name for each in same for one in each.signers), signing.full_name])
            reopened_by = signing.model_copy(update={"full_name": listed(list(names))})
        minutes = replace(
            self,
            gate=no_bolder_than(signing.in_force, gate) if is_older else gate,
            reopened_by=reopened_by,
            recent_signatures=self.recent_signatures + 1,
        )
        return minutes if signing.meaning == "release" else replace(minutes, latest=signing, is_followed=False)


def _doubts_of(received: Data) -> tuple[Doubt, ...]:
    if "open_doubts" in received:
        return tuple(map(Doubt.model_validate, received["open_doubts"]))
    return tuple(map(doubt_in_words, received["source_doubts"]))


def _lasting_cautions(signing: Signing) -> tuple[Caution, ...]:
    """Those of a release are about the data, and a proposal has set nothing aside."""
    kept = (each for each in signing.cautions if not (signing.is_proposal and each.code == "sets_aside_ruling"))
    return () if signing.meaning == "release" else tuple(kept)


def _substance(state: Data) -> Data:
    outcomes = Cohort.model_validate(state["outcomes"]).model_dump(exclude={"subjects": {"__all__": _TEXT}})
    return state | {"outcomes": outcomes}


def _terms_of(signing: Signing, agenda: Agenda) -> Offer | None:
    """None where an older release took a concurrence with something that does not stand by today's rules."""
    amount, facts = signing.dose.amount if signing.dose else None, agenda.gate.facts
    if signing.meaning == "accept":
        return agenda.advice
    if signing.meaning == "concur":
        try:
            return agenda.concurrence(amount, signing.cohort_size).offer
        except InvalidInput:
            return None
    if amount is None:
        return NOBODY
    is_an_mtd = facts.stage == "completed"
    return Offer(mtd=amount) if is_an_mtd else Offer.of(amount, signing.cohort_size or facts.cohort_size)
