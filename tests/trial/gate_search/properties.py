"""What must hold. Each check sees only the record and the offers that the gate made."""

from app.trial.gate.facts import Offer, Places
from tests.trial.gate_search.bars import NOTHING, Bar, cohort_dose, is_more, under
from tests.trial.gate_search.design import verdict_on


class Violation(Exception):
    def __init__(self, name, detail):
        super().__init__(f"{name}: {detail}")
        self.name = name


def in_words(offer):
    if offer.mtd:
        return f"MTD {offer.mtd}"
    places = " and ".join(f"{size} at {dose}" for dose, size in offer.places)
    return "backfill of " * offer.is_backfill + places or "nobody"


def _require_no_more(name, offer, than):
    if is_more(offer, than):
        raise Violation(name, f"{in_words(than)} became {in_words(offer)}")


def check_offer(record, offer):
    trial, verdict = record.trial, verdict_on(record.trial)
    doses = [dose for dose, _ in offer.places] + [offer.mtd] * bool(offer.mtd)
    if not set(doses) <= set(verdict.open_doses):
        raise Violation("closed dose", f"{in_words(offer)} is on offer, and only {verdict.open_doses} are open")
    for bar in record.bars:
        if bar.allows(offer, trial) != offer:
            raise Violation(bar.kind, f"it has not ended, and {in_words(offer)} is on offer")
    if offer != (due := record.due):
        is_unsigned = is_more(offer, due) and is_more(offer, verdict.advice)
        raise Violation("property 4" if is_unsigned else "rule 1", f"{in_words(due)} is due, not {in_words(offer)}")


def check_terms(record, in_force, sign, terms):
    """A request is for what its clinician meant, or is refused."""
    trial, advice = record.trial, record.advice
    is_halted = record.has("hold", "stop")
    if sign.meaning == "accept":
        meant = [Offer(mtd=advice.mtd) if is_halted else advice]
    elif sign.meaning == "concur":
        deals = filter(None, [record.agreed, *(each.deal for each in record.proposals if not each.resumes)])
        ruled = [under(record.rulings, advice, trial)] * bool(record.rulings)
        meant = [NOTHING] if is_halted else [*(deal.left(trial) for deal in deals), *ruled]
        meant = [each for each in meant if not cohort_dose(each) or sign.dose in (None, cohort_dose(each))]
    elif sign.dose and verdict_on(trial).stage == "completed":
        meant = [Offer(mtd=sign.dose)]
    elif sign.dose or sign.size:
        size = sign.size or min(trial.protocol.cohort_size, trial.room)
        meant = [Offer((Places(sign.dose or cohort_dose(in_force), size),))]
    else:
        meant = [NOTHING]
    if is_unverified(record) and sign.meaning not in ("hold", "stop"):
        raise Violation("terms", "the trial is unverified, and the signature was taken")
    if is_halted and terms.places and sign.meaning not in ("resume", "release"):
        raise Violation("terms", f"the trial is halted, and {in_words(terms)} was signed")
    if terms not in meant or (sign.meaning != "concur" and under((), terms, trial) != terms):
        raise Violation("terms", f"the signature was taken to be for {in_words(terms)}")
    if (
        not sign.reason
        and sign.meaning != "concur"
        and any(bar.allows(terms, trial) != terms for bar in record.rulings)
    ):
        raise Violation("reason", f"{in_words(terms)} goes against a ruling, and was signed with no reason")


def check_lone_signature(before, after):
    """Signatures that make no resolution or release never loosen."""
    _require_no_more("property 1", after, before)


def check_harm(record, edit, before, after):
    """A DLT or a higher grade never loosens, but by ending a wait or lowering the advice."""
    was, now = edit.was, edit.now
    if not (was and now and (now.grade > was.grade or (now.outcome == "T" and was.outcome != "T"))):
        return
    if now.grade < was.grade:  # A correction of the grade, which may end a death's wait.
        return
    advice = verdict_on(edit.trial).advice
    # A ruling too waits for its patients to be evaluable, whatever their outcomes.
    ends_a_wait = was.outcome == "P" != now.outcome and not cohort_dose(before)
    ends_a_wait |= was.outcome == "X" and any(bar.about.is_done(edit.trial) for bar in record.rulings)
    lowers_the_advice = max(advice.places, default=(0,))[0] < max(record.advice.places, default=(0,))[0]
    is_the_designs_doing = is_more(advice, record.advice)
    if not (ends_a_wait or lowers_the_advice or is_the_designs_doing):
        _require_no_more("property 2", after, before)


def check_undoing(before, after):
    """A change and its undoing leave no more on offer than before."""
    _require_no_more("property 3", after, before)


def is_unverified(record):
    return record.has("no design") or Bar("mismatch") in record.bars


def can_be_put_in_force(record):
    return verdict_on(record.trial).stage in ("open", "completed") and not (is_unverified(record) or record.has("stop"))


def check_advice_in_force(record, offer):
    if offer != record.advice:
        raise Violation("property 5", f"enough have signed for {in_words(record.advice)}, but get {in_words(offer)}")
