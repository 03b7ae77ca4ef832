from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.common import AsJson, fail, open_database, operator, print_json, read_file

if TYPE_CHECKING:
    from app.audit.failures import Verification


def verify(
    export: Annotated[Path | None, typer.Argument(help="An exported log, to verify with no database.")] = None,
    trial: Annotated[str | None, typer.Option(help="Only this trial's log in the database.")] = None,
    head: Annotated[str | None, typer.Option(help="A receipt: an audit_head that the log must hold.")] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Also fail on a decision that is not reproduced.")] = False,
    as_json: AsJson = False,
) -> None:
    """Verify the database's logs, or an exported one. Exit status 1 on failure."""
    from app.core.faults import InvalidInput
    from app.services import audit

    if export is not None and trial is not None:
        fail("Give an export or --trial, not both.", status=2)
    if export is not None:
        try:
            results = [audit.verify_export(read_file(export), head)]
        except InvalidInput as error:
            fail(f"{export} cannot be verified. {str(error).removeprefix('/')}")
    else:
        with open_database() as database:
            if trial is None:
                results = list(audit.verify_database(database, operator(), head))
            else:
                results = [audit.verify_log(database, operator(), trial, head)]
    valid = all(result.valid for result in results)
    not_reproduced = [
        {"trial_id": result.trial_id, **dict(each)} for result in results for each in result.not_reproduced
    ]
    if as_json:
        totals = {name: sum(getattr(result, name) for result in results) for name in ("events", "decisions_replayed")}
        failure = next((result.failure for result in results if result.failure), None)
        print_json({"valid": valid, **totals, "failure": failure, "not_reproduced": not_reproduced, "logs": results})
    else:
        print("\n".join(line for result in results for line in (_line(result), *_details(result))))
    raise typer.Exit(0 if valid and not (strict and not_reproduced) else 1)


def _line(result: "Verification") -> str:
    name = result.trial_id or ("Keys and users" if result.events else "")
    if result.failure:
        return f"FAILED  {name}: {result.failure}" if name else f"FAILED  {result.failure}"
    replayed = f", {result.decisions_replayed} decisions replayed" if result.trial_id else ""
    return f"valid   {name or 'Keys and users'}: {result.events} events{replayed}; head {result.head}"


def _details(result: "Verification") -> Iterator[str]:
    yield from (f"        also: {failure}" for failure in result.other_failures)
    yield from (f"        not reproduced ({each.made_by}): {each}" for each in result.not_reproduced)
