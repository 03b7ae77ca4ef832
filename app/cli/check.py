from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import AsJson, print_json, read_file


def check(file: Annotated[Path, typer.Argument(help="A trial's fields, as JSON.")], as_json: AsJson = False) -> None:
    """Look for faults in a protocol, by walking and simulating it. Warnings do not change the exit status."""
    from app.core.faults import parse
    from app.services.designs.checks import DraftTrial, ProtocolCheck, warnings_about
    from app.services.json_input import read_json

    warnings = warnings_about(parse(DraftTrial, read_json(read_file(file))).resolve())
    if as_json:
        print_json(ProtocolCheck(warnings=warnings))
    else:
        print("\n\n".join(f"{each.code}: {each.message}" for each in warnings) or "The checks found nothing.")
