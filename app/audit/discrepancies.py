"""How the stored records depart from their log, in an inspector's words."""

from collections.abc import Sequence
from typing import Any

from app.core.wording import counted
from app.trial.happenings import Data

LOG_CUT_SHORT = "This event is missing: the trial's records hold later changes than its log does."
UNREADABLE_RECORD = (
    "A stored record is damaged and cannot be read, so it cannot be compared with the log. Others may differ too."
)

_RECORDS = {
    "trials": "the trial's own record",
    "protocols": "amendment {}",
    "cohorts": "cohort {}",
    "decisions": "decision {}",
    "signatures": "the signature of event {}",
    "key": "the key {}",
    "user": "the user {}",
    "webhook": "the webhook {}",
    "simulation": "the results of simulation {}",
}
_FIELDS = {
    "amendment": "protocol",
    "audit_head": "note of the log's last hash",
    "created_at": "time of entry",
    "created_by": "author",
    "decision": "content",
    "decision_sequence": "decision number",
    "disabled_at": "being disabled or not",
    "disabled_reason": "reason for being disabled",
    "enabled": "being disabled or not",
    "first_report": "outcomes as first reported",
    "guidance": "note of the advice that was in force",
    "mapping": "mapping of the source's fields",
    "must_change_password": "password being temporary or not",
    "opening": "planned size and dose",
    "redcap": "REDCap link",
    "results_sha256": "content",
    "revision": "count of the log's events",
    "revoked_at": "being revoked or not",
    "sign_off": "latest signature",
    "signature": "content",
    "source_ceiling": "limit on the dose while its source is failing",
    "study_sha256": "settings",
    "trial_id": "trial",
    "updated_at": "time of last change",
    "voided": "being void or not",
}
_CREDENTIALS = {"user": "password", "key": "secret", "webhook": "address or secret"}
_PROTECTED = {"audit_events": "audit events", "protocols": "protocols and amendments"}


def record(table: str, key: Sequence[Any]) -> str:
    """`key` starts with the trial's id."""
    if table == "protocols" and key[-1] == 0:
        return "the registered protocol"
    return _RECORDS.get(table, f"the entry {{}} of {table}").format(key[-1])


def added(name: str) -> str:
    return f"The database holds {name}, of which the log has no record."


def removed(name: str) -> str:
    return f"The log records {name}, which the database no longer holds."


def changed(name: str, *fields: str) -> str:
    return f"What is stored for {name} differs from the log, in its {_listed(fields)}."


def _listed(fields: Sequence[str], joint: str = " and its ") -> str:
    return joint.join(dict.fromkeys(_FIELDS.get(field, field.replace("_", " ")) for field in fields))


def _changed_fields(kind: str, logged: Data, found: Data) -> list[str]:
    fields = [field for field in logged | found if logged.get(field) != found.get(field)]
    return [_CREDENTIALS.get(kind, field) if field == "credential" else field for field in fields] or ["content"]


def fields_that_differ(kind: str, logged: Data, found: Data) -> str:
    return _listed(_changed_fields(kind, logged, found), " and ")


def more_failures(count: int) -> str:
    return f"{counted(count, 'more difference')} from the log, not listed here."


def account_differs(kind: str, name: str, logged: Data | None, stored: Data | None) -> str:
    subject = record(kind, [name])
    if logged is None or stored is None:
        return added(subject) if logged is None else removed(subject)
    return changed(subject, *_changed_fields(kind, logged, stored))


def changed_between_events(kind: str, name: str, logged: Data | None, found: Data | None) -> str:
    how = f", in its {_listed(_changed_fields(kind, logged, found))}" if logged and found else ""
    return f"Before this event, {record(kind, [name])} had been changed outside the log{how}."


def unlogged_login(username: str) -> str:
    return f"The database holds an open login of the user {username}, which the log does not record or shows as ended."


def unprotected(tables: Sequence[str]) -> str:
    records = ", ".join(_PROTECTED.get(table, table) for table in tables)
    return (
        f"The database no longer refuses changes to these records: {records}. Their append-only triggers were "
        "removed, switched off or altered. That alone does not show that any record was changed."
    )
