"""An event in words, with its values before and after, for people who do not read JSON."""

import json
from dataclasses import dataclass
from typing import Any

from app.audit.events import Event
from app.audit.occurrences import occurrence_in_words
from app.core.cohorts import Cohort
from app.core.doses import Dose
from app.core.subjects import Subject
from app.core.wording import OUTCOME_WORDS, counted, number
from app.trial import happenings
from app.trial.doubts import Doubt
from app.trial.happenings import Data
from app.trial.records import Restore
from app.trial.restored import loss_in_words, when

_COHORT_VERBS = {
    happenings.COHORT_REPORTED: "reported",
    happenings.COHORT_UPDATED: "updated",
    happenings.COHORT_CORRECTED: "corrected",
    happenings.COHORT_VOIDED: "voided",
    happenings.COHORT_CLOSED: "closed before it was full",
    happenings.DOSE_CONFIRMED: "had its dose confirmed",
}
_FURTHER_COUNTS = {
    "responses": "responded",
    "responses_with_dlt": "had both a response and a DLT",
    "grade2": "had grade 2 or worse with no DLT",
}
_SIGNATURE_VERBS = {
    "accept": "accepted",
    "override": "overridden",
    "concur": "signed in concurrence with the ruling",
    "hold": "answered with a hold",
    "resume": "answered by resuming the trial",
    "stop": "answered by stopping the trial",
    "release": "checked after the restore, and the trial released",
}
_ACCOUNT_VERBS = {
    "updated": "changed",
    "password_changed": "has a new password",
    "password_reset": "had their password reset",
    "password_voided": "has no password after a restore",
    "locked_out": "locked out after wrong passwords",
    "found": "entered in the log, having been made by an older release",
    "encrypted": "had its address and secret encrypted",
    "secret_replaced": "had its address and secret entered again",
    "redelivery_asked": "is to be sent a message again",
}
_SAID_BY_THE_EVENT = (
    "id",
    "name",
    "username",
    "credential",
    "created_at",
    "disabled_at",
    "revoked_at",
    "must_change_password",
)


@dataclass(frozen=True)
class Narrative:
    summary: str
    before: str = ""
    after: str = ""
    reason: str = ""


def narrate(event: Event) -> Narrative:
    try:
        return _narrate(event.type, event.data)
    except (KeyError, TypeError, ValueError, AttributeError):
        # A damaged event must still be shown.
        return Narrative(event.type, after=json.dumps(event.data, ensure_ascii=False))


def _narrate(kind: str, data: Data) -> Narrative:
    reason = data.get("reason") or ""
    if kind in _COHORT_VERBS:
        summary = f"Cohort {data['number']} {_COHORT_VERBS[kind]}"
        return Narrative(summary, _cohort(data.get("before")), _cohort(data["after"]), reason)
    if kind.startswith(("key.", "user.", "webhook.")):
        return _account(kind, data)
    if told := occurrence_in_words(kind, data):
        return Narrative(told[0], after="\n".join(told[1:]), reason=reason)
    match kind:
        case happenings.REDCAP_CONNECTED:
            renewal = "" if "keeps_secrets" in data else ", with a token entered again and a new trigger"
            summary = f"REDCap link changed{renewal}" if data["before"] else "REDCap connected"
            return Narrative(summary, *_changes(data["before"] or {}, data["after"]))
        case happenings.REDCAP_DISCONNECTED:
            return Narrative("REDCap disconnected", *_changes(data["before"], {}))
        case happenings.TRIAL_REGISTERED:
            return Narrative("Trial registered", *_changes({}, {"title": data["title"], **data["protocol"]}))
        case happenings.PROTOCOL_AMENDED if withdrawn := data["after"].get("withdraws"):
            summary = f"Amendment {data['protocol_version']}: amendment {withdrawn} is withdrawn"
            return Narrative(summary, *_amendment(data["before"]["protocol"], data["after"]), reason)
        case happenings.PROTOCOL_AMENDED:
            return Narrative(
                f"Amendment {data['protocol_version']}", *_amendment(data["before"]["protocol"], data["after"]), reason
            )
        case happenings.TRIAL_RESTORED | "database.restored":
            return Narrative(f"Restored from a backup by {data['restored_by']}", after=_restore(data), reason=reason)
        case happenings.IMPORT_RECEIVED:
            for_later_imports = dict.fromkeys(
                ("reason", "open_doubts", "source_items", "left_out", "lapsed_settlements")
            )
            return Narrative("Import received", *_changes({}, data | for_later_imports), reason)
        case happenings.DOUBT_SETTLED:
            return Narrative("A doubt was settled", before=Doubt.model_validate(data["doubt"]).message, reason=reason)
        case happenings.DECISION_MADE:
            action = data["action"].replace("deescalate", "de-escalate")
            return Narrative(f"Decision {data['sequence']}: {action}", after=data["explanation"])
        case happenings.MISMATCH_FOUND:
            return Narrative("The stored trial was found not to agree with its log", after=data["detail"])
        case happenings.ROWS_REBUILT:
            return Narrative("The stored trial was rebuilt from its log", reason=reason)
        case happenings.DECISION_SIGNED:
            is_a_motion = data["meaning"] == "resume" and data.get("is_proposal")
            verb = "answered with a motion to resume" if is_a_motion else _SIGNATURE_VERBS[data["meaning"]]
            summary = f"Decision {data['decision_sequence']} {verb} by {data['full_name']} ({data['username']})"
            size = f", {counted(data['cohort_size'], 'patient')}" if data.get("cohort_size") else ""
            lines = [f"{Dose(**data['dose'])}{size}"] if data["dose"] else []
            lines += [f"Caution: {caution['message']}" for caution in data.get("cautions", ())]
            return Narrative(summary, after="\n".join(lines), reason=reason)
    summary = " ".join(filter(None, [kind.replace(".", " ").replace("_", " ").capitalize(), data.get("name")]))
    return Narrative(summary, *_changes(data.get("before") or {}, data.get("after") or {}), reason)


def _restore(data: Data) -> str:
    lines = [f"The backup's last activity: {when(data['data_as_of'])}"]
    lines += [f"Its SHA-256: {data['backup_sha256']}"] if data.get("backup_sha256") else []
    if "numbered_from" in data:
        lines += [f"Decisions go on from {data['numbered_from']}.", loss_in_words(Restore(**data).loss)]
    for name in ("kept", "ended", "lost_trials", "damage"):
        lines += [f"{_label(name)}: {', '.join(data[name])}"] if data.get(name) else []
    return "\n".join(lines)


def _account(kind: str, data: Data) -> Narrative:
    what, _, verb = kind.partition(".")
    state = data["after"] or data["before"]
    name = f"{data['name']} ({state['name']})" if what == "key" else data["name"]
    summary = f"{what.capitalize()} {name} {_ACCOUNT_VERBS.get(verb, verb)}"
    if "delivery" in data:
        return Narrative(summary, after=f"Message: {data['delivery']}")
    if "key_id" in data:
        return Narrative(summary, after=f"Id of the key used: {data['key_id']}")
    return Narrative(summary, *_changes(_in_words(data["before"]), _in_words(data["after"])), data.get("reason") or "")


def _in_words(account: Data | None) -> Data:
    if account is None:
        return {}
    words = {name: value for name, value in account.items() if name not in _SAID_BY_THE_EVENT}
    words["trials"] = "all" if account["trials"] is None else ", ".join(account["trials"]) or "none"
    if "events" in account:
        words |= {"events": ", ".join(account["events"]), "enabled": None}
    if "username" in account:
        words["password"] = "temporary" if account.get("must_change_password") else "permanent"
    is_off = account.get("disabled_at") or account.get("enabled") is False
    return words | {"status": "revoked" if account.get("revoked_at") else "disabled" if is_off else "enabled"}


def _cohort(state: Data | None) -> str:
    if state is None:
        return ""
    if state["voided"]:
        return "void"
    cohort = Cohort.model_validate(state["outcomes"])
    where = f"{Dose(**state['dose'])}{', backfill' if cohort.backfill else ''}"
    if cohort.subjects is None:
        counts = f"{where}: {counted(cohort.tally.dlts, 'DLT')} in {counted(cohort.tally.evaluable, 'patient')}"
        further = ((words, getattr(cohort, name)) for name, words in _FURTHER_COUNTS.items())
        return "; ".join([counts, *(f"{count} {words}" for words, count in further if count is not None)])
    has_details = any(each.model_fields_set - {"id", "outcome", "follow_up_days"} for each in cohort.subjects)
    return (
        f"{where}:"
        + ("\n" if has_details else " ")
        + ("\n" if has_details else ", ").join(map(_subject, cohort.subjects))
    )


def _subject(subject: Subject) -> str:
    days = "" if subject.follow_up_days is None else f" (day {number(subject.follow_up_days)})"
    details = _flat(subject.model_dump(mode="json", exclude={"id", "outcome", "follow_up_days"}))
    return "; ".join(
        [
            f"{subject.id} {OUTCOME_WORDS[subject.outcome]}{days}",
            *(f"{_label(name)}: {value}" for name, value in details.items()),
        ]
    )


def _amendment(before: Data, amendment: Data) -> tuple[str, str]:
    after = dict(amendment["protocol"])
    if amendment["close_dose"]:
        after["closed from"] = str(Dose(**after["doses"][amendment["close_dose"] - 1]))
    if amendment["end_trial"]:
        after["trial ended"] = "selecting an MTD" if amendment["select_mtd"] else "with no MTD"
    return _changes(before, after)


def _changes(before: Data, after: Data) -> tuple[str, str]:
    old, new = _flat(before), _flat(after)
    changed = [name for name in {**old, **new} if old.get(name) != new.get(name)]
    first, second = (
        "\n".join(f"{_label(name)}: {side[name]}" for name in changed if name in side) for side in (old, new)
    )
    return first, second


def _label(name: str) -> str:
    return name.replace("_", " ").replace(".", ", ").capitalize().replace("Dlt", "DLT").replace("grade2", "grade 2")


def _flat(values: Data, prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for name, value in values.items():
        if isinstance(value, dict):
            # Titration is on even if neither of its settings has a value.
            flat |= _flat(value, f"{prefix}{name}.") or ({name: "on"} if name == "titration" else {})
        elif value is not None:
            flat[prefix + name] = ", ".join(str(Dose(**dose)) for dose in value) if name == "doses" else _text(value)
    return flat


def _text(value: Any) -> str:
    if isinstance(value, float):
        return number(value)
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
