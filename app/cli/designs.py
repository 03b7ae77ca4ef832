import sys
from typing import Annotated

import typer

from app.cli.common import AsJson, fail, print_json, print_table

commands = typer.Typer(help="List the designs, and check a plug-in.", no_args_is_help=True)


def warn_of_broken_plug_ins() -> None:
    from app.core.registry import registry

    for failure in registry().load_failures:
        print(f"Warning: {failure}", file=sys.stderr)


@commands.command("list")
def list_all(as_json: AsJson = False) -> None:
    """List the built-in designs and the installed plug-ins."""
    from app.services.designs.catalogue import describe_designs

    warn_of_broken_plug_ins()
    designs = describe_designs()
    if as_json:
        print_json(designs)
    else:
        print_table(("Name", "Description"), ((", ".join((d.name, *d.aliases)), d.description) for d in designs))


@commands.command()
def check(name: Annotated[str, typer.Argument(help="An installed design.")]) -> None:
    """Run the conformance suite on a design. Exit status 1 on failure."""
    from app.core.conformance import Nonconforming, check_design
    from app.core.registry import registry

    warn_of_broken_plug_ins()
    try:
        check_design(registry().find(name))
    except Nonconforming as error:
        fail(str(error))
    print(f"{name} passes the conformance suite.")
