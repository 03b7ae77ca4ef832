"""The committee's moves in the messy trial, and what a signature may and must do."""

from app.core.faults import InvalidInput, parse
from app.services.errors import Conflict
from app.services.trials.signatures import NewSignature, sign_decision
from tests.support.client import PASSWORD
from tests.trial.record import Offer
from tests.trial.walks import move

CLINICIANS = ("ada", "ben", "cy")


class Signers:
    def sign(self, username, meaning, *, has_reason=True, **fields):
        """Whether it was taken."""
        fields = {name: value for name, value in fields.items() if value is not None}
        reason = f"Minute {next(self.ids)}" if has_reason else None
        new = fields | {"username": username, "password": PASSWORD, "meaning": meaning, "reason": reason}
        record, before, advice, decision = self.record, self.offer, self.advice, self.ledger.decision
        words = f"{username}: {meaning} {fields or ''}{'' if has_reason else ' with no reason'}"
        try:
            written = self.send(words, sign_decision, decision.sequence, parse(NewSignature, new))
        except InvalidInput:
            self.count(f"{meaning} refused")
            return False
        except Conflict:
            assert not has_reason, "Only with no reason can it repeat an earlier request"
            return False
        if not written.created:
            return True
        assert meaning != "release", "Nothing was restored"
        self.count(meaning)
        is_halted, had_deaths, outcome = record.is_held or record.is_stopped, bool(record.unweighed), None
        terms = self.terms_of(meaning, fields, written.answer, before, Offer() if is_halted else advice, decision)
        if meaning in ("hold", "stop"):
            record.halted(meaning)
        elif meaning == "concur" and is_halted:
            record.joined_the_halt(username)
        else:
            is_lower = terms.dose and terms != advice and terms.dose <= (advice.dose or self.current(decision))
            is_ruling = bool(terms.dose if meaning == "resume" else meaning == "override" and is_lower)
            self.count("ruling", is_ruling)
            outcome = record.signed(username, terms, resumes=meaning == "resume", is_ruling=is_ruling)
        if outcome is None:
            self.count("signature short of a resolution", bool(terms.places))
            self.count("signature short of ending a death's wait", had_deaths and bool(terms.places))
            assert not self.offer.exceeds(before), "A signature that made no resolution loosened"
            assert (self.offer.mtd or 0) <= (before.mtd or 0), "A signature that made no resolution raised the MTD"
        elif outcome == "surely" and (terms.places or terms.mtd) and has_reason and meaning != "concur":
            assert (self.offer, self.in_force.signed) == (terms, True), "A resolution is not in force"
        if outcome and record.required > 1:
            self.count("resolution of several", self.offer == terms and bool(terms.places))
            self.count("death's wait ended by several", had_deaths and bool(self.offer.places))
            self.count("hold ended by several", is_halted and not record.is_held)
        self.check()
        return True

    def current(self, decision):
        return decision.doses[(decision.current_dose or self.protocol.start_dose) - 1].amount

    def terms_of(self, meaning, asked, receipt, in_force, advice, decision):
        """The receipt supplies only what the request left out."""
        if meaning == "accept":
            return advice
        amount = asked.get("dose_amount") or (in_force.dose if meaning == "override" else None)
        size = asked.get("cohort_size") or receipt.cohort_size
        assert amount in (None, receipt.dose and receipt.dose.amount)
        assert size == receipt.cohort_size
        if decision.status == "completed":
            return Offer.of(None, None, mtd=receipt.dose)
        if size:
            return Offer.of(receipt.dose, size)
        if meaning != "concur":
            return Offer()
        # In a wait: the advised backfill, or as much of it as the ruling allows.
        return Offer(
            backfill=tuple(each for each in advice.backfill if not receipt.dose or each[0] <= receipt.dose.amount)
        )

    def dose_near_the_advice(self, random, steps):
        decision = self.ledger.decision
        level = (decision.advice.next_dose and self.protocol.level_of(decision.advice.next_dose)) or decision.mtd
        level = (level or decision.current_dose or 1) + random.choice(steps)
        return self.amount(min(max(level, 1), len(self.protocol.doses)))

    def signers(self, random):
        """Often one too few, and sometimes the same one twice."""
        enough = random.sample(CLINICIANS, self.record.required)
        return random.choice([enough, enough, enough[:1], enough[:1], enough[:1] * 2])

    @property
    def sits(self):
        return not (self.record.is_held or self.record.is_stopped or self.ledger.decision.status == "stopped")

    @move(lambda self: 16 if self.record.unweighed else 9, lambda self: self.sits)
    def override(self, random):
        amount = self.dose_near_the_advice(random, [-2, -1, -1, 0, 0, 1, 1]) if random.random() < 0.9 else None
        size = random.choice([None, None, 1, 2, 4])
        first, *others = self.signers(random)
        if self.sign(first, "override", dose_amount=amount, cohort_size=size):
            for username in others:
                self.sign(username, random.choice(["override", "concur"]), dose_amount=amount, cohort_size=size)

    @move(lambda self: 25 if self.advice.places and not self.offer.places else 4, lambda self: self.sits)
    def accept(self, random):
        for username in self.signers(random):
            self.sign(username, "accept", has_reason=random.random() < 0.8)

    @move(8, lambda self: self.record.latest or self.record.rulings or self.record.ended)
    def sign_what_another_did(self, random):
        """Even if that has ended since."""
        record = self.record
        terms = record.left(random.choice([*record.latest.values(), *record.rulings, *record.ended[-1:]]))
        named = {"dose_amount": terms.dose or terms.mtd, "cohort_size": terms.size or None}
        meaning, fields = random.choice([("concur", {}), ("concur", named), ("override", named)])
        self.sign(random.choice(CLINICIANS), meaning, **fields)

    @move(2, lambda self: self.sits)
    def hold(self, random):
        self.sign(random.choice(CLINICIANS), "hold")

    @move(8, lambda self: len(self.sent) > 24 and not self.record.is_stopped)
    def stop(self, random):
        """Late, since little can follow it."""
        self.sign(random.choice(CLINICIANS), "stop")

    @move(45, lambda self: self.record.is_held)
    def resume(self, random):
        amount = random.choice([None, self.dose_near_the_advice(random, [-2, -1])])
        for username in self.signers(random):
            self.sign(username, "resume", dose_amount=amount)

    @move(lambda self: 3 if self.sits else 12)
    def sign_whatever_the_state(self, random):
        meanings = ["accept", "concur", "concur", "resume", "release"]
        self.sign(random.choice(CLINICIANS), random.choice(meanings))
