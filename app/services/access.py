"""Who may do what, in which trials."""

import re
from dataclasses import dataclass
from enum import Enum
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from app.services.errors import Forbidden, no_such_trial

Role = Literal["admin", "statistician", "edc", "clinician", "viewer"]

_TRIAL_ID = "[A-Za-z0-9][A-Za-z0-9._-]{0,63}"


def _check_trial_id(text: str) -> str:
    if not re.fullmatch(_TRIAL_ID, text):
        raise ValueError(
            "Must be 1 to 64 letters, digits, dots, hyphens or underscores, and start with a letter or digit."
        )
    return text


TrialId = Annotated[
    str, Field(strict=True, json_schema_extra={"pattern": f"^{_TRIAL_ID}$"}), AfterValidator(_check_trial_id)
]


class Permission(Enum):
    """Each value ends the sentence "This role may not ..."."""

    READ = "read"
    REGISTER = "register trials"
    AMEND = "amend trials"
    SIMULATE = "run simulations"
    REPORT = "report or correct outcomes"
    CONNECT = "connect other systems"
    SIGN = "pass on signatures"
    CLOSE = "close a cohort before it is full"
    REVIEW = "ask for a new decision"
    ADMINISTER = "administer this service"


_GRANTS: dict[Role, frozenset[Permission]] = {
    "admin": frozenset(Permission),
    "statistician": frozenset(
        {Permission.READ, Permission.REGISTER, Permission.AMEND, Permission.SIMULATE, Permission.REVIEW}
    ),
    "edc": frozenset({Permission.READ, Permission.REPORT, Permission.CONNECT, Permission.REVIEW}),
    "clinician": frozenset({Permission.READ, Permission.REPORT, Permission.SIGN, Permission.CLOSE, Permission.REVIEW}),
    "viewer": frozenset({Permission.READ}),
}


def roles_with(permission: Permission) -> list[Role]:
    return [role for role, granted in _GRANTS.items() if permission in granted]


@dataclass(frozen=True)
class Caller:
    actor: str
    """How records name the caller."""
    role: Role
    trials: frozenset[str] | None = None
    """None: every trial."""

    def may(self, permission: Permission) -> bool:
        return permission in _GRANTS[self.role]

    def sees(self, trial_id: str) -> bool:
        return bool(re.fullmatch(_TRIAL_ID, trial_id)) and (self.trials is None or trial_id in self.trials)

    def require(self, permission: Permission, trial_id: str | None = None) -> None:
        # A trial outside the caller's limits must look exactly like one that does not exist.
        if trial_id is not None and not self.sees(trial_id):
            raise no_such_trial(trial_id)
        if permission is Permission.ADMINISTER and trial_id is None:
            self.require_every_trial()
        if not self.may(permission):
            needed = " or ".join(roles_with(permission))
            raise Forbidden("forbidden", f"The role {self.role} may not {permission.value}. That needs {needed}.")

    def require_every_trial(self) -> None:
        if self.trials is not None:
            raise Forbidden("forbidden", "This concerns every trial, and you are limited to named ones.")
