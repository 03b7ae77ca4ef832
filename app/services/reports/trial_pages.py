"""What the dashboard shows about one trial, each read in one snapshot."""

from dataclasses import dataclass

from sqlalchemy import select

from app.audit.documents import TrialDecision
from app.audit.events import Event
from app.audit.narrative import Narrative, narrate
from app.audit.store import read_events
from app.core.safety.settings import not_adopted
from app.db.columns import today
from app.db.database import Database
from app.db.tables import decisions
from app.reports import charts
from app.reports.asked import Asked
from app.reports.overview import Overview
from app.reports.protocol_text import ProtocolText
from app.reports.response_chart import response_chart
from app.reports.swimmer import has_dates, swimmer_chart
from app.services.access import Caller
from app.services.errors import NotFound
from app.services.imports import RedcapConnector, connector_status
from app.services.trial_store import StoredTrial, reading
from app.services.trials import Trial, TrialCohort, trial_cohort, trial_enrolment, trial_of
from app.trial import happenings
from app.trial.amendments import withdrawable
from app.trial.enrolment import Enrolment
from app.trial.ledger import Ledger
from app.trial.records import LoggedDecision, Signing
from app.trial.signing import Intent

_DECISIONS_SHOWN = 30
_SWIMMER_WIDTHS = {"swimmer": 10.0, "swimmer-narrow": 4.2}


@dataclass(frozen=True)
class TrialPage:
    trial: Trial
    decision: TrialDecision
    overview: Overview
    earlier: list[TrialDecision]
    """The latest decisions, newest first."""
    enrolment: Enrolment
    redcap: RedcapConnector | None


@dataclass(frozen=True)
class ProtocolPage:
    trial: Trial
    text: ProtocolText
    amendments: list[tuple[Event, Narrative]]
    withdrawable: int | None
    """The amendment that can still be taken back."""
    rules_not_adopted: list[str]
    """Safety settings that are newer than the trial, and still off in it."""
    redcap: RedcapConnector | None


@dataclass(frozen=True)
class FormContext:
    trial: Trial
    cohort: TrialCohort | None
    next_number: int
    decision: TrialDecision
    asked: Asked


@dataclass(frozen=True)
class ReviewPage:
    trial: Trial
    older: TrialDecision
    today: LoggedDecision | None


def review_page(database: Database, caller: Caller, trial_id: str) -> ReviewPage:
    with reading(database, caller, trial_id) as trial:
        review = trial.require_design().review()
        return ReviewPage(trial_of(trial), trial.decision, review.today if review else None)


@dataclass(frozen=True)
class SigningPage:
    trial: Trial
    decision: TrialDecision
    """The one in force."""
    ledger: Ledger
    redcap: RedcapConnector | None
    enrolment: Enrolment

    def rehearse(self, intent: Intent) -> Signing:
        """With what would then be in force. Raises InvalidInput."""
        return Signing.model_validate(self.ledger.copy().sign(intent, "").data)


def signing_page(database: Database, caller: Caller, trial_id: str, sequence: int) -> SigningPage:
    with reading(database, caller, trial_id) as trial:
        trial.earlier_decision(sequence)
        return SigningPage(
            trial_of(trial), trial.decision, trial.ledger, connector_status(trial), trial_enrolment(trial)
        )


def _last_not_shown(trial: StoredTrial) -> int:
    """Not by subtraction, since a restore skips numbers."""
    newest_first = select(decisions.c.sequence).filter_by(trial_id=trial.id).order_by(decisions.c.sequence.desc())
    sequence = trial.connection.scalar(newest_first.offset(_DECISIONS_SHOWN).limit(1))
    return -1 if sequence is None else int(sequence)


def trial_overview(database: Database, caller: Caller, trial_id: str) -> TrialPage:
    with reading(database, caller, trial_id) as trial:
        ledger, redcap, about = trial.ledger, connector_status(trial), trial_of(trial)
        earlier = trial.decisions(_last_not_shown(trial))
        enrolment = trial_enrolment(trial)
    overview = Overview.of(ledger, trial.decision)
    return TrialPage(about, trial.decision, overview, earlier[::-1], enrolment, redcap)


def trial_protocol(database: Database, caller: Caller, trial_id: str) -> ProtocolPage:
    with reading(database, caller, trial_id) as trial:
        history, redcap, about = trial.require_design().history, connector_status(trial), trial_of(trial)
        amendments = [
            Event(**each) for each in read_events(trial.connection, trial_id, kind=happenings.PROTOCOL_AMENDED)
        ]
    return ProtocolPage(
        about,
        ProtocolText.of(history.position.protocol, history.closed_from),
        [(each, narrate(each)) for each in amendments],
        withdrawable(history),
        [option.label for option in not_adopted(history.versions[0].protocol.safety, history.protocol)],
        redcap,
    )


def form_context(database: Database, caller: Caller, trial_id: str, number: int | None = None) -> FormContext:
    """What a form that changes the trial needs, with the cohort of this number if one is given."""
    with reading(database, caller, trial_id) as trial:
        cohort = None if number is None else trial_cohort(trial, number)
        following = len(trial.cohort_rows) + 1
        return FormContext(trial_of(trial), cohort, following, trial.decision, Asked.by(trial.protocol))


def trial_chart(database: Database, caller: Caller, trial_id: str, name: str) -> str:
    with reading(database, caller, trial_id) as trial:
        decision, ledger = trial.decision, trial.ledger
    if name == "patients":
        return charts.patients_chart(decision, ledger.history.cohorts())
    if name in _SWIMMER_WIDTHS and has_dates(cohorts := ledger.history.cohorts()):
        return swimmer_chart(trial.protocol, cohorts, today(), _SWIMMER_WIDTHS[name])
    if name == "estimates":
        return charts.estimates_chart(decision, trial.protocol.target)
    if name == "responses" and decision.seeks_obd:
        return response_chart(decision)
    if name == "models" and decision.proposal.models:
        return charts.models_chart(decision)
    raise NotFound("not_found", "There is no such chart.")
