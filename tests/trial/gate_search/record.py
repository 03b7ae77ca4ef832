"""The checker's own account: who has signed what since the last news, and which restraints are owed."""

from math import inf
from typing import NamedTuple

from tests.trial.gate_search import moves
from tests.trial.gate_search.bars import (
    NOTHING,
    Bar,
    Deal,
    carried,
    closed_from,
    cohort_dose,
    is_ended_by,
    is_more,
    limited,
    opened_by,
    under,
)
from tests.trial.gate_search.design import Trial, verdict_on


class Proposal(NamedTuple):
    deal: Deal
    resumes: bool
    backers: frozenset = frozenset()
    has_reason: bool = False


class Record(NamedTuple):
    trial: Trial
    bars: tuple = ()
    proposals: tuple = ()
    agreed: Deal | None = None
    signed_closure: float = inf

    @property
    def advice(self):
        return verdict_on(self.trial).advice

    @property
    def resolved(self):
        return under(self.bars, self.agreed.left(self.trial), self.trial) if self.agreed else NOTHING

    @property
    def due(self):
        """Rule 1."""
        if (resolved := self.resolved) != NOTHING:
            return resolved
        advice = under(self.bars, self.advice, self.trial)
        if not self.trial.protocol.needs_approval:
            return advice
        approved = (self.agreed and advice.is_backfill and cohort_dose(self.agreed.offer)) or 0
        return limited(advice, lambda dose: inf if dose < approved else 0)

    @property
    def rulings(self):
        """Those that still have a say."""
        stage = verdict_on(self.trial).stage
        return [
            bar
            for bar in self.bars
            if bar.kind == "ruling" and not bar.about.is_done(self.trial)
            if (stage != "stopped" if bar.about.offer.mtd else stage in ("open", "ended"))
        ]

    def has(self, *kinds):
        return any(bar.kind in kinds for bar in self.bars)

    def _with(self, *bars):
        return self._replace(bars=tuple(dict.fromkeys((*self.bars, *bars))))

    def _without(self, kind):
        return self._replace(bars=tuple(bar for bar in self.bars if bar.kind != kind))

    def _after_news(self):
        return self._with_standing_ruling()._replace(proposals=(), agreed=None)

    def _with_standing_ruling(self):
        """A resolution that holds the advice back binds like a ruling."""
        resolved = self.resolved
        if cohort_dose(resolved) and is_more(under(self.bars, self.advice, self.trial), resolved):
            return self._with(Bar("ruling", self.agreed))
        return self

    def after_report(self, report):
        if report == moves.WHOLE_PULL:
            return self._without("failing source")
        if report == moves.FAILED_PULL:
            ceiling = cohort_dose(self.due) or self.trial.current
            return self if self.has("failing source") else self._with(Bar("failing source", dose=ceiling))
        stage = "rebuilt" if report == moves.REBUILD else None
        return self._without("mismatch")._after_news()._with(Bar("mismatch", stage))

    def after_edit(self, edit):
        opened = list(opened_by(edit, self.trial, self.signed_closure))
        record = self._with_standing_ruling() if not opened and self._is_routine(edit) else self._after_news()
        return Record(
            edit.trial,
            tuple(carried(bar, edit, self.trial) for bar in record.bars if not is_ended_by(bar, edit, self.trial)),
            tuple(each for each in record.proposals if not self._lapses(each.deal, edit)),
            None if not record.agreed or self._lapses(record.agreed, edit) else record.agreed,
            self.signed_closure,
        )._with(*opened)

    def _is_routine(self, edit):
        was, now = edit.was, edit.now
        if edit.cause != "data" or not now:
            return edit.cause == "data"
        if now.grade > max(was.grade if was else 0, 2):
            return False
        if not was and now.outcome != "X" and now.dose not in dict(self.due.places):
            return False
        if now.outcome == (was.outcome if was else "P") or now.outcome == "N":
            return True
        return now.outcome == "X" and bool(self.agreed) and now in self.agreed.own(edit.trial)

    def _lapses(self, deal, edit):
        before, after = verdict_on(self.trial), verdict_on(edit.trial)
        if deal.offer.is_backfill:
            return deal.left(edit.trial) != after.advice
        was, now = ((cohort_dose(each.advice), each.advice.mtd, each.stage) for each in (before, after))
        return deal.is_done(edit.trial) or (was != now and edit.now not in deal.own(edit.trial))

    def after_signature(self, sign, offer):
        """Also says whether it made a resolution."""
        kept = (each._replace(backers=each.backers - {sign.who}) for each in self.proposals)
        record = self._replace(
            proposals=tuple(each for each in kept if each.backers), signed_closure=closed_from(self.trial)
        )
        if sign.meaning in ("hold", "stop"):
            return record._after_news()._with(Bar(sign.meaning)), False
        if sign.meaning == "concur" and self.has("hold", "stop"):
            return record, False
        if sign.meaning == "release":
            record = record._without("restore")._with(*[Bar("restore", "released")] * self.trial.is_missing_patients)
            if offer == NOTHING:
                return record, False
        if self._opens_a_ruling(sign, offer):
            record = record._after_news()._with(Bar("ruling", Deal.struck(offer, self.trial)))
        return record._backed(sign, offer)

    def _opens_a_ruling(self, sign, offer):
        advice, dose = self.advice, cohort_dose(offer)
        if sign.meaning in ("accept", "concur") or any(bar.about.is_for(offer, self.trial) for bar in self.rulings):
            return False
        if offer.mtd:
            return offer.mtd < advice.mtd
        return bool(dose) and offer != advice and dose <= (cohort_dose(advice) or self.trial.current)

    def _backed(self, sign, offer):
        trial, resumes = self.trial, sign.meaning == "resume"
        same = [each for each in self.proposals if each.resumes == resumes and each.deal.is_for(offer, trial)]
        old = same[0] if same else Proposal(Deal.struck(offer, trial), resumes)
        new = old._replace(backers=old.backers | {sign.who}, has_reason=old.has_reason or bool(sign.reason))
        if len(new.backers) < trial.protocol.signatures:
            return self._replace(proposals=(*(each for each in self.proposals if each != old), new)), False
        usable = under((), offer, trial)  # Terms that dose nobody lift no restraint.
        bars = tuple(
            bar
            for bar in self.bars
            if not (
                resumes if bar.kind == "hold" else bar.yields(new.has_reason) and bar.allows(usable, trial) != usable
            )
        )
        agreed = self.agreed if self.agreed and self.agreed.is_for(offer, trial) else new.deal
        return self._replace(bars=bars, proposals=(), agreed=None if resumes and offer == NOTHING else agreed), True
