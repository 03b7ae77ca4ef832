"""Compares one simulation with what the accounts log holds of it, without verifying the whole log."""

from sqlalchemy import Connection

from app.audit import discrepancies
from app.audit.account_states import fingerprint
from app.audit.accounts import is_covered
from app.audit.store import read_mentions
from app.trial.happenings import Data

_LOGGED_BY = ("simulation.results_stored", "simulation.found")


def _logged(connection: Connection, simulation_id: str) -> Data | None:
    events = read_mentions(connection, None, _LOGGED_BY, simulation_id)
    states = (event["data"].get("after") for event in events if event["data"].get("name") == simulation_id)
    return next((state for state in states if isinstance(state, dict)), None)


def fault_in_settings(connection: Connection, simulation_id: str, study: str) -> str | None:
    """They are logged only with the results."""
    logged = _logged(connection, simulation_id)
    if logged is None or logged.get("study_sha256") == fingerprint(study):
        return None
    return f"The settings of simulation {simulation_id} differ from their hash in the accounts log."


def fault_in_results(connection: Connection, simulation_id: str, stored: Data | None) -> str | None:
    """For a job that succeeded. Results of release 1.0.0 pass until the log takes them in."""
    if stored is None:
        return f"The results of simulation {simulation_id} are missing from the database."
    logged = _logged(connection, simulation_id)
    if logged == stored or (logged is None and not is_covered(connection, "simulation")):
        return None
    if logged is None:
        return f"The results of simulation {simulation_id} have no hash in the accounts log."
    fields = discrepancies.fields_that_differ("simulation", logged, stored)
    return (
        f"The results of simulation {simulation_id} were altered: they differ from the accounts log in their {fields}."
    )
