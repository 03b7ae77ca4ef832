"""The committee's moves in the messy trial, and the model of its ruling that they must obey."""

from hypothesis import strategies as st
from hypothesis.stateful import invariant, precondition, rule

from app.core.faults import InvalidInput, parse
from app.services.trials.signatures import NewSignature, sign_decision
from tests.support.client import PASSWORD

SIGNERS = st.sampled_from(["ada", "ben"])
PICK = st.integers(0, 50)


def pick(items, index):
    items = list(items)
    return items[index % len(items)] if items else None


class Signers:
    def try_to_sign(self, username, meaning, **fields):
        fields |= {"username": username, "password": PASSWORD, "meaning": meaning, "reason": f"Minute {next(self.ids)}"}
        before = self.in_force.dose_level or 0
        try:
            signature = self.send(sign_decision, self.ledger.decision.sequence, parse(NewSignature, fields))
        except InvalidInput:
            return None
        if signature.is_proposal:
            assert self.ledger.history.protocol.signatures_required > 1
        elif meaning == "override" and self.ledger.history.protocol.signatures_required > 1 and self.in_force.dose:
            assert self.in_force.dose_level <= max(before, self.ledger.decision.next_dose or 0)
        return signature

    @rule(username=SIGNERS, step=st.sampled_from([-2, -1, -1, -1, 0, 1]), size=st.sampled_from([None, None, 1, 4]))
    def override(self, username, step, size):
        decision = self.ledger.decision
        level = max((decision.next_dose or decision.mtd or decision.current_dose or 1) + step, 1)
        if signature := self.try_to_sign(username, "override", dose_level=level, cohort_size=size):
            is_cautious = decision.next_dose is not None and level <= decision.next_dose
            patients = size or min(self.ledger.history.protocol.cohort_size, self.room)
            self.proposed = (self.amount(level), patients, self.treated_so_far()) if is_cautious else None
            self.ruling = self.ruling if signature.is_proposal else self.proposed

    @rule(
        username=SIGNERS,
        meaning=st.sampled_from(["accept", "concur", "concur", "hold", "resume", "resume"]),
        index=PICK,
    )
    def sign(self, username, meaning, index):
        level = pick([None, *self.ledger.agenda.levels_to_resume_at], index) if meaning == "resume" else None
        if meaning == "concur" and len(rulings := self.ledger.agenda.rulings) > 1:
            level = pick(rulings, index).level(self.ledger.history)
        signature = self.try_to_sign(username, meaning, dose_level=level)
        if not signature or signature.is_proposal:
            return
        if meaning in ("hold", "resume"):
            self.halt = meaning == "hold"
            self.ruling = (self.amount(level), signature.cohort_size, self.treated_so_far()) if level else self.ruling
        elif signature.concurs_with == "bolder":
            self.ruling = self.proposed
        elif meaning == "accept" and signature.dose and self.ruling:
            is_for_the_same_patients = signature.sets_aside and signature.dose.amount == self.ruling[0]
            self.ruling = None if signature.dose.amount > self.ruling[0] or is_for_the_same_patients else self.ruling

    @precondition(lambda self: len(self.sent) > 12)
    @rule(username=SIGNERS)
    def stop(self, username):
        self.halt = bool(self.try_to_sign(username, "stop")) or self.halt

    @property
    def room(self):
        return self.ledger.history.protocol.max_sample_size - self.ledger.decision.counted

    def treated_so_far(self):
        return {number: entry.cohort.tally.treated for number, entry in enumerate(self.ledger.history.entries, 1)}

    @invariant()
    def the_committee_is_obeyed(self):
        in_force = self.in_force
        if self.halt:
            assert (in_force.dose, self.ledger.decision.next_dose) == (None, None)
        if self.ruling and in_force.dose:
            amount, patients, before = self.ruling
            at_most = sum(
                min(cohort.tally.evaluable, cohort.tally.treated - before.get(number, 0))
                for number, cohort in self.cohorts.items()
                if self.amount(cohort.dose_level) <= amount
            )
            assert at_most >= patients or in_force.dose.amount <= amount
        if self.ruling and in_force.backfill and self.ledger.committee.standing_ruling(self.ledger.history):
            assert max(places.dose.amount for places in in_force.backfill) <= self.ruling[0]
        if in_force.dose:
            assert 1 <= in_force.patients <= self.room
