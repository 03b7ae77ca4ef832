import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.common import AsJson, fail, load_settings, operator, print_json
from app.cli.restore_words import as_json_document, findings, outcome, show

if TYPE_CHECKING:
    from app.db.database import Database
    from app.services.restores.credentials import Credential
    from app.services.restores.survey import Survey

Names = list[str] | None


@dataclass(frozen=True)
class _Confirmation:
    named: Mapping[str, Names]
    """By kind."""
    keeps_all: bool
    asks: bool

    def __call__(self, survey: "Survey") -> set["Credential"]:
        show(findings(survey), sys.stderr)
        kept = set(self._by_name(survey))
        if self.keeps_all:
            kept |= {each for each in survey.credentials if not each.objection}
        if self.asks:
            kept |= {each for each in survey.credentials if each not in kept and _is_wanted(each, survey)}
            ending = len(survey.credentials) - len(kept)
            question = f"Restore, keeping {len(kept)} of these and ending {ending}, and hold the trials?"
            if not typer.confirm(question, err=True):
                fail("Nothing was changed.")
        return kept

    def _by_name(self, survey: "Survey") -> Iterator["Credential"]:
        for kind, names in self.named.items():
            own = [each for each in survey.credentials if each.kind == kind]
            for name in names or ():
                found = [each for each in own if each.name == name] or [each for each in own if each.alias == name]
                if len(found) != 1:
                    fault = "several have that name, so give an id" if found else "none that works in the backup has it"
                    fail(f"--keep-{kind} {name}: {fault}. Nothing was changed.", status=2)
                yield found[0]


def _is_wanted(credential: "Credential", survey: "Survey") -> bool:
    is_vouched_for = survey.replaced.accounts is not None and not credential.objection
    question = f"Keep the {credential} ({credential.about})"
    if credential.objection:
        question += f", though it was {credential.objection}"
    elif credential.kind == "user" and not is_vouched_for:
        question += ", with the password that they then had"
    return typer.confirm(f"{question}?", default=is_vouched_for, err=True)


def _replaced(place: str, database: "Database") -> "Database":
    from app.db.database import Database, DatabaseProblem

    try:
        replaced = Database(place if "://" in place else f"sqlite:///{place}")
    except DatabaseProblem:
        fail("--replaced takes a SQLite file, or a URL such as postgresql://user@host/name.", status=2)
    if (file := replaced.sqlite_file) and not file.is_file():
        fail(f"--replaced: there is no database at {file}.", status=2)
    own = database.sqlite_file
    if replaced.url == database.url or (file and own and own.exists() and file.samefile(own)):
        fail("--replaced names the database that is being restored. Leave it out, or name the old one.", status=2)
    return replaced


def restore(
    file: Annotated[Path | None, typer.Argument(help="The backup. With --in-place it is only hashed.")] = None,
    by: Annotated[str | None, typer.Option(help="Your name, for the logs.")] = None,
    reason: Annotated[str | None, typer.Option(help="Why. The trials' readers will see it.")] = None,
    in_place: Annotated[
        bool, typer.Option("--in-place", help="The database holds the backup already, as after pg_restore.")
    ] = False,
    replaced: Annotated[
        str | None, typer.Option(help="The old database's file or URL, if it is elsewhere, to learn what was lost.")
    ] = None,
    keep_key: Annotated[Names, typer.Option(help="A key's id or name. Repeat this and the next three.")] = None,
    keep_user: Annotated[Names, typer.Option(help="A user's login name.")] = None,
    keep_webhook: Annotated[Names, typer.Option(help="A webhook's id.")] = None,
    keep_redcap: Annotated[Names, typer.Option(help="The trial of a REDCap link.")] = None,
    keep_all: Annotated[
        bool, typer.Option("--keep-all", help="Keep all but those that the old database had ended or changed.")
    ] = False,
    lost_trial: Annotated[Names, typer.Option(help="A trial registered since the backup. Repeat for more.")] = None,
    despite_damage: Annotated[bool, typer.Option("--despite-damage", help="Even if a log does not verify.")] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Ask nothing, and end whatever no option keeps.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check the backup, and change nothing.")] = False,
    as_json: AsJson = False,
) -> None:
    """Put a backup back into service: end its logins, confirm its keys and users, and hold its trials."""
    from app.core.faults import parse
    from app.db.database import Database
    from app.services.restores.marking import Order
    from app.services.restores.procedure import Restoration

    with ExitStack() as stack:
        database = stack.enter_context(closing(Database(load_settings().database_url)))
        if not in_place and database.sqlite_file is None:
            fail("For PostgreSQL, fill an empty database with pg_restore, and then run this with --in-place.", status=2)
        if not in_place and file is None:
            fail("Name the backup's file.", status=2)
        if dry_run:
            by, reason = by or "Nobody", reason or "A dry run"
        elif yes and (by is None or reason is None):
            fail("With --yes, give --by and --reason.", status=2)
        given = {
            "by": typer.prompt("Your name", err=True) if by is None else by,
            "reason": typer.prompt("Why are you restoring", err=True) if reason is None else reason,
        }
        named = {"key": keep_key, "user": keep_user, "webhook": keep_webhook, "redcap": keep_redcap}
        restoration = Restoration(
            operator(),
            parse(Order, given | {"lost_trials": lost_trial or (), "despite_damage": despite_damage}),
            _Confirmation(named, keep_all, asks=not (yes or dry_run)),
            stack.enter_context(closing(_replaced(replaced, database))) if replaced else None,
            dry_run,
        )
        done = restoration.from_file(database, file) if file and not in_place else restoration.in_place(database, file)
    if as_json:
        print_json(as_json_document(done, dry_run))
    else:
        show(outcome(done, dry_run), sys.stdout)
