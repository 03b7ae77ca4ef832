"""Which events of a log a reader asks for."""

import re
from typing import Self

from pydantic import model_validator

from app.audit.accounts import LOGIN_FAILED, RECHECK_FAILED, SIGNATURE_FAILED
from app.audit.events import Event
from app.audit.narrative import narrate
from app.core.dates import IsoDate
from app.core.faults import as_validation_errors, invalid
from app.core.fields import Model, Title
from app.trial import happenings

# Each kind's name, and how the types of its events begin.
Kinds = dict[str, tuple[str, tuple[str, ...]]]
TRIAL_KINDS: Kinds = {
    "data": ("Patients and cohorts", ("cohort.",)),
    "corrections": ("Corrections and voidings", (happenings.COHORT_CORRECTED, happenings.COHORT_VOIDED)),
    "decisions": ("Decisions", (happenings.DECISION_MADE,)),
    "signatures": ("Signatures", (happenings.DECISION_SIGNED,)),
    "protocol": ("Registration and amendments", ("trial.", "protocol.")),
    "sources": ("Imports, mappings and REDCap", ("import.", "mapping.", "redcap.", "sync.")),
}
ACCOUNT_KINDS: Kinds = {
    "users": ("Users", ("user.",)),
    "passwords": ("Passwords and lock-outs", ("user.password_", "user.locked_out")),
    "logins": ("Logins and logouts", ("login.",)),
    "failures": ("Failed logins and signatures", (LOGIN_FAILED, RECHECK_FAILED, SIGNATURE_FAILED, "user.locked_out")),
    "keys": ("Keys", ("key.",)),
    "webhooks": ("Webhooks", ("webhook.",)),
    "results": ("Results of simulations", ("simulation.",)),
    "protection": ("Encryption and triggers", ("secrets.", "webhook.encrypted", "triggers.")),
    "restores": ("Restores", ("database.",)),
}
_KINDS = TRIAL_KINDS | ACCOUNT_KINDS


def parties(actor: str) -> list[str]:
    """A signature that another caller carried names both."""
    return actor.split(" via ", 1) if actor.startswith("user:") else [actor]


def people_in(event: Event) -> list[str]:
    """Its actors and, in the accounts log, the user whom it names: a failed login's actor is `system`."""
    people, name, after = parties(event.actor), event.data.get("name"), event.data.get("after")
    if event.trial_id is None and name and event.type.startswith(("user.", "login.", SIGNATURE_FAILED)):
        people.append(f"user:{name}")
    elif event.type.startswith("simulation.") and isinstance(after, dict) and after.get("created_by"):
        people.append(str(after["created_by"]))
    return people


class Selection(Model):
    kind: str | None = None
    who: Title | None = None
    since: IsoDate | None = None
    until: IsoDate | None = None
    """Days in UTC. Both are included."""
    text: Title | None = None

    @model_validator(mode="after")
    def _can_match(self) -> Self:
        with as_validation_errors():
            if self.kind is not None and self.kind not in _KINDS:
                raise invalid("kind", "Choose one of the listed kinds.")
            if self.since and self.until and self.until < self.since:
                raise invalid("until", "Must not be before the first day.")
        return self

    @property
    def _pattern(self) -> re.Pattern[str]:
        """A number matches only whole, so that cohort 1 is not found in cohort 12."""
        text = " ".join((self.text or "").casefold().split())
        start, end = r"(?<!\d)" * text[:1].isdecimal(), r"(?!\d)" * text[-1:].isdecimal()
        return re.compile(start + re.escape(text) + end)

    def takes(self, event: Event) -> bool:
        day = event.recorded_at[:10]
        return (
            (self.kind is None or event.type.startswith(_KINDS[self.kind][1]))
            and (self.who is None or self.who in people_in(event))
            and (self.since is None or day >= self.since.isoformat())
            and (self.until is None or day <= self.until.isoformat())
            and (self.text is None or self._is_mentioned_in(event))
        )

    def _is_mentioned_in(self, event: Event) -> bool:
        return any(
            self._pattern.search(" ".join(str(part).casefold().split())) for part in vars(narrate(event)).values()
        )

    def in_words(self, *, of_accounts: bool = False) -> list[str]:
        """Empty if it takes every event."""
        terms = {
            "Kind": self.kind and _KINDS[self.kind][0],
            "By or about" if of_accounts else "By": self.who,
            "From": self.since,
            "Until": self.until,
            "Text": self.text and f"“{self.text}”",
        }
        return [f"{name}: {value}" for name, value in terms.items() if value]
