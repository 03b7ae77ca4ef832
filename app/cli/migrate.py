import sys
from contextlib import closing
from typing import TYPE_CHECKING, Any

from app.cli.common import AsJson, load_settings, operator, print_json
from app.cli.secrets import secure_secrets

if TYPE_CHECKING:
    from app.db.database import Database
    from app.db.schema import Upgrade


def describe(done: "Upgrade") -> str:
    if done.before == done.after:
        return f"The schema is up to date ({done.after})."
    if done.before is None:
        return f"Created the schema ({done.after})."
    copy = f" The database as it was is in {done.copy}." if done.copy else ""
    return f"Upgraded the schema from {done.before} to {done.after}.{copy}"


def reviews_due(database: "Database") -> list[dict[str, Any]]:
    from app.services.trials.decisions import trials_to_review

    return [
        {"trial_id": trial_id, "outdated": standing.outdated, "new_flags": [flag.code for flag in standing.new_flags]}
        for trial_id, standing in trials_to_review(database, operator())
    ]


def print_reviews(due: list[dict[str, Any]]) -> None:
    for each in due:
        change = (
            "change its decision in force" if each["outdated"] else f"add a warning ({', '.join(each['new_flags'])})"
        )
        print(f"Trial {each['trial_id']}: today's rules would {change}.")
    if due:
        print(
            "No decision was written. Before dosing, ask for one on the dashboard or by POST /v1/trials/ID/decisions."
        )
        print("New safety settings stay off in a running trial until an amendment turns them on.")


def check_designs(database: "Database") -> list[dict[str, str]]:
    """Warns of the trials whose design cannot be loaded, and catches up those whose design is back."""
    from app.services.trials.unverified import advise_again, trials_without_their_design

    for trial_id in advise_again(database, operator()):
        print(f"Trial {trial_id}: its design is back, and has made a new decision.", file=sys.stderr)
    missing = trials_without_their_design(database, operator())
    for trial_id, design in missing:
        print(
            f"Warning: the design {design} of trial {trial_id} cannot be loaded. Until it is installed, that trial "
            "gives no dose, and takes only outcomes, holds and stops.",
            file=sys.stderr,
        )
    return [{"trial_id": trial_id, "design": design} for trial_id, design in missing]


def migrate(as_json: AsJson = False) -> None:
    """Create or upgrade the database's schema, and name the trials whose decisions today's rules would change."""
    from app.db.database import Database
    from app.db.schema import upgrade

    with closing(Database(load_settings().database_url)) as database:
        done, missing, due = upgrade(database), check_designs(database), reviews_due(database)
        secure_secrets(database, to_log=False)
    if as_json:
        print_json({**vars(done), "reviews_due": due, "designs_missing": missing})
    else:
        print(describe(done))
        print_reviews(due)
