"""What the log keeps about decisions and signatures."""

from typing import Any, Literal

from pydantic import model_validator

from app.core.backfill import BackfillPlaces
from app.core.decision import Action, Decision
from app.core.deviations import Plan
from app.core.doses import Dose
from app.core.fields import Model, if_given, unless_it_is
from app.trial.doubts import Doubt
from app.trial.warnings import OpenWarnings

Meaning = Literal["accept", "override", "concur", "hold", "resume", "stop", "release"]
DECIDING: tuple[Meaning, ...] = ("hold", "resume", "stop", "release")
"""The signatures that a new decision follows, once they take effect."""
Basis = Literal[
    "advice", "override", "hold", "stop", "reopening", "fatal_toxicity", "source_failing", "todays_rules", "restore"
]
UNADVISED = "design_not_asked"
_ADVISED = ("next_dose", "mtd", "obd")
Cause = Literal["registration", "cohort", "update", "correction", "amendment", "review", "committee", "restore"]


class Advice(Model):
    action: Action
    next_dose: Dose | None
    mtd: Dose | None = None
    obd: Dose | None = if_given()

    def __str__(self) -> str:
        if self.next_dose:
            return f"treat at {self.next_dose}"
        if self.obd:
            return f"stop with the OBD {self.obd} and the MTD {self.mtd}"
        return f"stop with the MTD {self.mtd}" if self.mtd else self.action

    def differs_from(self, other: "Advice") -> bool:
        """In what is to be done. The same dose reached from another side, or under another label, is no difference."""

        def essence(advice: Advice) -> tuple[object, ...]:
            return (
                advice.action == "wait",
                advice.next_dose and advice.next_dose.amount,
                advice.mtd and advice.mtd.amount,
                advice.obd and advice.obd.amount,
            )

        return essence(self) != essence(other)


class Caution(Model):
    """A rule or a ruling that a signature goes against."""

    code: str
    message: str


class OpenRestraint(Model):
    """Something that stands between the advice and the patient."""

    code: str
    message: str
    ends_by: str


class InForce(Model):
    """What to give the next patient."""

    dose_level: int | None
    """Null when nobody may be dosed, but for any `backfill`."""
    dose: Dose | None
    patients: int | None
    """How many may have it."""
    source: Literal["design", "committee"]
    signed: bool
    """Whether enough clinicians have signed it, or one has ruled and no DLT has come since."""
    explanation: str
    basis: Basis
    """The advice, the committee's own choice, or the weightiest restraint. `hold` also stands for any restraint that
    has no value here: see `restraints`."""
    signed_by: tuple[str, ...]
    reason: str | None
    """The committee's."""
    mtd: Dose | None
    """Of a completed trial: the design's, or the committee's own."""
    cautions: tuple[Caution, ...] = ()
    """What the signatures behind it went against."""
    new_dlts: int = 0
    """Reported since a cautious ruling was last signed. While there are any, it is not `signed`."""
    obd: Dose | None = if_given()
    """Of a completed trial whose design selects an optimal biological dose, unless it is above `mtd`."""
    backfill: tuple[BackfillPlaces, ...] = unless_it_is(())
    """While no escalation cohort may start: the lower doses that are open. The first gets the next patient."""
    restraints: tuple[OpenRestraint, ...] = ()
    """All that are open, whether or not they now cut the dose. Empty in what was logged before release 1.2.0."""

    @property
    def is_for_nobody(self) -> bool:
        return self.dose is None and not self.backfill

    def is_under(self, code: str) -> bool:
        return any(each.code == code for each in self.restraints)


class Signing(Model):
    decision_sequence: int
    decision_hash: str
    """The hash of the signed decision's audit event."""
    advice: Advice
    """What that decision said."""
    known_dlts: int
    """How many DLTs the trial then had."""
    username: str
    full_name: str
    meaning: Meaning
    dose_level: int | None
    """The dose that the signer settled on: the next dose, or the MTD of a completed trial."""
    dose: Dose | None
    reason: str | None
    cohort_size: int | None = None
    """For an override: the evaluable patients that it asks for."""
    is_cautious: bool | None = None
    """For an override: it stands until they have been treated. Null in a signature of release 1.0.0."""
    is_bolder: bool | None = None
    """It goes beyond the advice in dose or in size, and so needs every required signature."""
    cautions: tuple[Caution, ...] = ()
    sets_aside: bool | None = None
    """Whether it goes against a cautious ruling that stood."""
    is_proposal: bool = False
    """It changes nothing until more clinicians have signed the same."""
    concurs_with: Literal["cautious", "bolder"] | None = None
    """For a concurrence with an override: the ruling that stood, or one that goes beyond it or the advice."""
    displaces: tuple[str, ...] = ()
    earlier_patients: int | None = None
    """Only release 1.1.0 filled in these two."""
    signatures_required: int = 1
    """By the protocol of its time."""
    in_force: InForce | None = None
    """Once it was signed."""
    rules_version: int | None = if_given()
    """Absent before version 3."""

    @property
    def calls_for_a_decision(self) -> bool:
        return self.meaning in DECIDING and not self.is_proposal


class Guidance(Model):
    """What was in force when a cohort was reported."""

    decision_sequence: int
    advice: Advice
    plan: Plan
    """The advice, or the override that was signed in its place."""


class ChangedDecision(Model):
    """An earlier decision that was acted on, and that the corrected data would not have given."""

    sequence: int
    followed_by_cohort: int | None
    """Null if it was signed, and no cohort has been reported since."""
    was: Advice
    now: Advice


class LostDose(Model):
    """A dose as the replaced database had it."""

    dose: Dose
    treated: int
    dlts: int
    is_closed: bool
    worst_grades: tuple[int, ...] = unless_it_is(())
    """Of its patients with grade 3 or more, the highest first."""


class Loss(Model):
    """What the database that a restore replaced had of a trial. Only its doubts name any patient."""

    changes: tuple[str, ...]
    """In words: the data and amendments that the backup lacks."""
    rulings: tuple[str, ...]
    """In words: the signatures that the backup lacks, other than plain acceptances."""
    treated: int
    dlts: int
    """These two are its totals."""
    doses: tuple[LostDose, ...]
    protocol: dict[str, Any] | None
    """As it stood, if an amendment was lost."""
    doubts: tuple[Doubt, ...] = unless_it_is(())
    """Those of lost imports that held the dose, and were not settled. They are open again."""


class Restore(Model):
    """The trial was put back as a backup had it."""

    restored_at: str
    data_as_of: str
    """The backup's last activity. Both are UTC, RFC 3339."""
    restored_by: str
    reason: str
    backup_sha256: str | None
    numbered_from: int
    """The sequence of the decision that follows it. No decision that was lost had so high a one."""
    loss: Loss | None
    """Null if the replaced database could not be read."""


class LoggedDecision(Decision):
    sequence: int
    """0 for the registration's decision, then 1, 2, 3. Each supersedes the one before. A restore skips many."""
    cause: Cause
    protocol_version: int
    """0 as registered, then one more for each amendment. Levels refer to this version's ladder."""
    software_version: str
    rules_version: int = 1
    """Of the safety rules. It rises with each release that corrects or adds one."""
    changed_decisions: tuple[ChangedDecision, ...]
    open_warnings: OpenWarnings
    advice: Advice
    """What the design said, whether or not anybody may be dosed. Dose from `in_force`."""
    in_force: InForce | None = None
    """Dose from this. For a superseded decision it is what then held, or null if release 1.0.0 made it."""
    restore: Restore | None = if_given()
    """Present from a restore until a clinician releases the trial. Data, amendments and rulings may be missing."""

    @model_validator(mode="before")
    @classmethod
    def _with_what_an_older_release_lacked(cls, data: Any) -> Any:
        if isinstance(data, dict) and "open_warnings" not in data:
            data = {**data, "open_warnings": OpenWarnings.read_from_flags(data)}
        if isinstance(data, dict) and "advice" not in data:
            doses = {name: dict(data["doses"][level - 1]) for name in _ADVISED if (level := data.get(name))}
            named = {name: {field: dose[field] for field in Dose.model_fields} for name, dose in doses.items()}
            data = {**data, "advice": {"action": data["action"], "next_dose": None, **named}}
        return data

    @property
    def conclusion(self) -> Advice:
        """The advice, but for a hold or a stop."""
        kept = {name: getattr(self.advice, name) if getattr(self, name) else None for name in _ADVISED}
        return Advice(action=self.action, **kept)

    @property
    def is_unadvised(self) -> bool:
        """It stands in for one that the design could not be asked for."""
        return any(flag.code == UNADVISED for flag in self.safety_flags)
