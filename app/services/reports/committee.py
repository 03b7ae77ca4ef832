"""The committee's report, built from the audit log so that it shows a decision as it then stood."""

from collections.abc import Iterator

from app.audit.documents import Standing, TrialDecision, decision_of, signature_of
from app.audit.events import Event
from app.audit.failures import MadeBy, Verification
from app.audit.store import read_events
from app.audit.verification import Verifier
from app.db.columns import now
from app.db.database import Database
from app.reports.committee import NOT_VERIFIED, Provenance, committee_report
from app.reports.overview import Overview
from app.reports.tables import Table
from app.reports.verdict import meaning_of
from app.reports.words import enrolment_warnings, moment, new_flags_in_words, review_heading
from app.services.access import Caller
from app.services.errors import Conflict
from app.services.imports import connector_status
from app.services.trial_store import StoredTrial, reading
from app.services.trials import trial_enrolment
from app.trial.happenings import DECISION_SIGNED
from app.trial.ledger import Ledger
from app.trial.review import is_by_older_rules


def decision_report(
    database: Database, caller: Caller, trial_id: str, sequence: int | None = None
) -> tuple[bytes, int]:
    """The PDF, and the decision's sequence. By default, of the decision in force."""
    with reading(database, caller, trial_id) as trial:
        witness = _Witness((trial.decision if sequence is None else trial.earlier_decision(sequence)).audit_head)
        verification = Verifier(trial_id, witness).verify(read_events(trial.connection, trial_id), trial.connection)
        if witness.seen is None:
            raise Conflict("log_invalid", f"The log does not verify up to this decision: {verification.failure}")
        decision, ledger = witness.seen
        provenance = _provenance(trial, decision, verification)
        if is_by_older_rules(decision) or decision.in_force is None:
            decision = decision.model_copy(update={"in_force": ledger.in_force})
    overview = Overview.of(ledger, decision)
    return committee_report(overview, provenance), decision.sequence


class _Witness:
    """Keeps one decision, and the trial just after its last signature.

    From the log, not from the tables: the report must not repeat a row that someone altered.
    """

    def __init__(self, decision_hash: str) -> None:
        self._decision_hash = decision_hash
        self.seen: tuple[TrialDecision, Ledger] | None = None

    def __call__(self, event: Event, ledger: Ledger) -> None:
        if event.hash == self._decision_hash:
            self.seen = decision_of(event), ledger.copy()
        elif self.seen and event.type == DECISION_SIGNED and event.data["decision_hash"] == self._decision_hash:
            decision = self.seen[0]
            # After a hold the ledger is in mid-change, and the decision's own data are as they were.
            ledger = self.seen[1] if ledger.owes_a_decision else ledger.copy()
            self.seen = decision.signed_with([*decision.signatures, signature_of(event)]), ledger


def signature_table(decision: TrialDecision) -> Table | None:
    rows = [
        (
            f"{each.full_name} ({each.username})",
            moment(each.signed_at),
            meaning_of(each),
            " ".join(filter(None, [each.reason, *(f"Caution: {caution.message}" for caution in each.cautions)])),
        )
        for each in decision.signatures
    ]
    return Table.of("Electronic signatures", ("Name", "Time", "Meaning", "Reason"), rows, wraps=True) if rows else None


def _warnings(trial: StoredTrial, decision: TrialDecision, verification: Verification) -> Iterator[tuple[str, str]]:
    if not verification.valid:
        yield NOT_VERIFIED, f"Dose nobody from this report until that is explained. The fault: {verification.failure}"
    standing = trial.standing if decision.sequence == trial.row.decision_sequence else Standing()
    own = [str(each) for each in verification.not_reproduced if each.sequence == decision.sequence]
    if standing.needs_review:
        yield review_heading(standing.outdated), " ".join([*own, *new_flags_in_words(standing.new_flags)])
    elif own:
        yield "Made under older rules, and not reproduced today", own[0]
    if decision.sequence == trial.row.decision_sequence:
        yield from enrolment_warnings(trial_enrolment(trial))
    if (redcap := connector_status(trial)) and decision.sequence == trial.row.decision_sequence:
        if redcap.last_error:
            yield "The REDCap sync is failing", f"This decision may rest on old data. {redcap.last_error}"
        if redcap.warnings:
            yield "From REDCap", " ".join(redcap.warnings)


def _provenance(trial: StoredTrial, decision: TrialDecision, verification: Verification) -> Provenance:
    result = f"Valid: {verification.events} events, {verification.decisions_replayed} decisions replayed"
    record = [
        ("This decision's hash", decision.audit_head),
        ("The log's head", trial.row.audit_head),
        ("Verification", result if verification.valid else f"FAILED: {verification.failure}"),
        *(("Not reproduced", f"{each} Made by {each.made_by}.") for each in verification.not_reproduced),
        ("Made by", str(MadeBy.of(decision))),
    ]
    edition = f"after amendment {decision.protocol_version}" if decision.protocol_version else "as registered"
    return Provenance(
        trial_id=trial.id,
        title=trial.row.title,
        sequence=decision.sequence,
        made_on=decision.created_at.date(),
        summary=f"Made on {moment(decision.created_at)}, under the protocol {edition}.",
        superseded_by=None if decision.sequence == trial.row.decision_sequence else trial.row.decision_sequence,
        warnings=list(_warnings(trial, decision, verification)),
        signatures=signature_table(decision),
        record=Table.of(f"As checked on {moment(now())}", ("Item", "Value"), record, wraps=True),
        decision_hash=decision.audit_head,
    )
