"""The table of restraints, written out again so that the checker takes no verdict from the gate."""

from math import inf
from typing import NamedTuple

from app.trial.gate.facts import Offer, Places
from tests.trial.gate_search.design import verdict_on

NOTHING = Offer()


def cohort_dose(offer):
    return offer.places[0][0] if offer.places and not offer.is_backfill else None


def limited(offer, most_at):
    places = tuple(
        Places(dose, min(size, most_at(dose))) for dose, size in offer.places if min(size, most_at(dose)) > 0
    )
    return Offer(places, offer.is_backfill and bool(places), offer.mtd)


def is_more(offer, than):
    """A higher dose, more places at the same one, anyone in place of nobody, or a higher MTD."""
    return max(offer.places, default=()) > max(than.places, default=()) or (offer.mtd or 0) > (than.mtd or 0)


class Deal(NamedTuple):
    """An offer that was signed, and who was in the trial then."""

    offer: Offer
    numbered: frozenset
    voided: frozenset = frozenset()
    """Those of them who have been voided since, unless they were not evaluable."""
    filled: int = 0
    """The most places that were filled when somebody was voided. That many newcomers count, whoever they are."""

    @classmethod
    def struck(cls, offer, trial):
        return cls(offer, frozenset(each.number for each in trial.subjects))

    def own(self, trial):
        """A newcomer who only makes up for a voided patient may be that patient, so the furthest on do not count."""
        found = []
        for dose, _ in self.offer.places:
            new = [each for each in trial.subjects if each.dose == dose and each.number not in self.numbered]
            counting = sorted((each for each in new if each.outcome != "X"), key=lambda it: "NTP".index(it.outcome))
            stand_ins = counting[: max(min(sum(it.dose == dose for it in self.voided), len(counting) - self.filled), 0)]
            found += [each for each in new if each not in stand_ins]
        return found

    def left(self, trial, counting="PTN"):
        taken, sizes = [each.dose for each in self.own(trial) if each.outcome in counting], dict(self.offer.places)
        return limited(self.offer, lambda dose: sizes[dose] - taken.count(dose)) if taken else self.offer

    def is_done(self, trial):
        """A duplicate may be entered before the original is voided, so only a net gain counts."""
        return bool(self.offer.places) and not self._replace(filled=0).left(trial, "TN").places

    def is_for(self, offer, trial):
        return bool(offer.places) == bool(self.offer.places) and self.left(trial) == offer


class Bar(NamedTuple):
    kind: str
    about: object = None
    """The patient's number, the doubt, the ruling's deal, or how far a restore or a mismatch has been put right."""
    dose: float = 0

    def allows(self, offer, trial):
        match self.kind:
            case "stop" | "mismatch" | "no design":
                return NOTHING
            case "ruling":
                return _under_ruling(self.about, offer, trial)
            case "sentinel" | "reopening":
                return limited(offer, lambda dose: inf if dose < self.dose else 0)
            case "failing source":
                return limited(offer, lambda dose: inf if dose <= self.dose and not offer.is_backfill else 0)
            case "doubt" if self.about != "a death":
                return limited(offer, lambda dose: inf if dose <= min(self.dose, trial.current) else 0)
            case "restore" if self.about == "released" and not trial.is_missing_patients:
                return offer
        return Offer(mtd=offer.mtd)

    def yields(self, has_reason):
        """To a resolution whose terms it would cut."""
        if self.kind in ("restore", "mismatch"):
            return self.about in ("released", "rebuilt")
        return has_reason if self.kind == "ruling" else self.kind not in ("stop", "hold", "no design")


def _under_ruling(deal, offer, trial):
    if deal.offer.mtd:
        capped = limited(offer, lambda dose: inf if dose <= deal.offer.mtd else 0)
        return capped._replace(mtd=offer.mtd and min(offer.mtd, deal.offer.mtd))
    if deal.is_done(trial):
        return offer
    ruled, left = cohort_dose(deal.offer), deal.left(trial)
    if (cohort_dose(offer) or 0) > ruled:
        return left
    return limited(offer, lambda dose: inf if dose < ruled else dict(left.places).get(dose, 0))


def under(bars, offer, trial):
    verdict = verdict_on(trial)
    for bar in bars:
        offer = bar.allows(offer, trial)
    room = inf if offer.is_backfill else trial.room * (verdict.stage == "open")
    return limited(offer, lambda dose: room if dose in verdict.open_doses else 0)


def closed_from(trial):
    verdict = verdict_on(trial)
    return 0 if verdict.stage == "stopped" else verdict.excluded_from


def _toxic_sentinels(trial):
    return {
        (one.number, one.dose)
        for one in trial.subjects
        if trial.protocol.has_sentinels and (one.outcome == "T" or one.grade > 3)
        if not any(each != one and each.dose == one.dose and each.outcome != "X" for each in trial.subjects)
    }


def opened_by(edit, before, signed_closure):
    after = edit.trial
    if edit.cause == "restore":
        yield Bar("restore")
    if after.last_verdict and not before.last_verdict:
        yield Bar("no design")
    if edit.now and edit.now.grade == 5 and not (edit.was and edit.was.grade == 5):
        yield Bar("death", edit.now.number)
    for _, dose in sorted(_toxic_sentinels(after) - _toxic_sentinels(before)):
        yield Bar("sentinel", dose=dose)
    closed = closed_from(before)
    if edit.cause not in ("amendment", "withdrawal"):
        closed = max(closed, signed_closure)
    if edit.cause == "withdrawal" and verdict_on(before).stage != "open" and verdict_on(after).stage == "open":
        yield Bar("reopening")
    elif closed < closed_from(after):
        yield Bar("reopening", dose=closed)
    for doubt in after.doubts - before.doubts:
        yield Bar("doubt", doubt, after.current)


def is_ended_by(bar, edit, before):
    """Its own ending, which needs no signature."""
    match bar.kind:
        case "death":
            return bool(edit.now) and edit.now.number == bar.about and edit.now.grade < 5
        case "doubt":
            return bar.about not in edit.trial.doubts
        case "no design":
            return not edit.trial.last_verdict
        case "restore":
            return edit.cause == "restore"
        case "ruling":
            return bool(edit.now) and not edit.was and bar.about.is_done(before)
    return False


def carried(bar, edit, before):
    if bar.kind == "failing source" and edit.now and not edit.was:  # Any more than the latest cohort's dose is a rise.
        return bar._replace(dose=min(bar.dose, edit.trial.current))
    if bar.kind == "ruling" and bool(edit.was) != bool(edit.now):
        deal, subject = bar.about, edit.was or edit.now
        voided = {each for each in deal.voided if each.number != subject.number}
        if edit.was and subject.number in deal.numbered and subject.outcome != "X":
            voided.add(subject)
            deal = deal._replace(filled=max(deal.filled, sum(each.outcome != "X" for each in deal.own(before))))
        return bar._replace(about=deal._replace(voided=frozenset(voided)))
    return bar
