"""In words: the accounts log's events that change no account."""

from app.audit import accounts
from app.trial.happenings import Data

_CAUSES = {
    "wrong_password": "The password was wrong",
    "unknown_name": "No user has the name that was typed. It is not kept, as it may be a password",
    "disabled": "The user is disabled",
    "locked_out": "The name was locked out after wrong passwords",
    "not_a_signer": "The user is not a clinician of this trial",
    "temporary_password": "The password was a temporary one, set by an admin",
}
_MEANINGS = {"hold": "hold the trial", "resume": "resume the trial", "stop": "stop the trial"}


def occurrence_in_words(kind: str, data: Data) -> list[str] | None:
    """A summary, and then lines of detail. None for any other kind of event."""
    who = f"user {data['name']}" if data.get("name") else "an unknown name"
    cause = [f"Cause: {_CAUSES[data['cause']]}"] if data.get("cause") in _CAUSES else []
    match kind:
        case accounts.LOGGED_IN:
            return [f"User {data['name']} logged in"]
        case accounts.LOGGED_OUT:
            return [f"User {data['name']} logged out"]
        case accounts.LOGIN_FAILED if "since" in data:
            since = f"{data['since'][:10]} {data['since'][11:19]} UTC"
            count = "1 more failed login" if data["attempts"] == 1 else f"{data['attempts']:,} more failed logins"
            return [f"{count} as {who if data['name'] else 'unknown names'}", f"Counted from: {since}"]
        case accounts.LOGIN_FAILED:
            return [f"Failed login as {who}", *cause]
        case accounts.RECHECK_FAILED:
            return [f"User {data['name']}, logged in, failed to confirm their password", *cause]
        case accounts.SIGNATURE_FAILED:
            number = data["decision_sequence"]
            place = f"Trial {data['trial_id']}, decision {'unknown' if number is None else number}"
            meaning = _MEANINGS.get(data["meaning"], data["meaning"])
            return [f"Failed signature as {who}", place, f"Meant to: {meaning}", *cause]
        case "simulation.results_stored" | "simulation.found":
            return _results(kind, data["after"])
        case accounts.TOKEN_ENCRYPTED:
            return [f"REDCap token of trial {data['name']} encrypted", f"Id of the key used: {data['key_id']}"]
        case accounts.TRIGGERS_RESTORED:
            return ["Append-only triggers put back", f"They had been missing from: {', '.join(data['tables'])}"]
    return None


def _results(kind: str, job: Data) -> list[str]:
    verb = "entered in the log, having been stored by an older release" if kind.endswith("found") else "stored"
    facts = {
        "Title": job["title"],
        "Trial": job["trial_id"],
        "Asked for by": job["created_by"],
        "SHA-256 of the results": job["results_sha256"],
    }
    return [
        f"Results of simulation {job['id']} {verb}",
        *(f"{name}: {value}" for name, value in facts.items() if value),
    ]
