"""Keeps docs/openapi.json. `make openapi` runs this."""

import argparse
import json
import sys
from pathlib import Path

from app.api.application import create_api
from app.api.openapi import build_document
from app.core.registry import registry
from tests.contract.breaking import breaking_changes

RELEASED = Path(__file__).parents[2] / "docs" / "openapi.json"


def current_document():
    """The same whatever plug-ins are installed, and whatever the program's version."""
    built_in = [design for design in registry() if design.__module__.startswith("app.core.designs.")]
    document = build_document(create_api(), built_in)
    document["info"]["version"] = "v1"
    return json.loads(json.dumps(document))


def read(path=RELEASED):
    return json.loads(path.read_text(encoding="utf-8"))


def write(document, path=RELEASED, force=False):
    if not force:
        # Else deleting the file would be a way round the check.
        faults = breaking_changes(read(path), document) if path.exists() else [f"{path.name} is missing."]
        if faults:
            sys.exit("\n".join([*faults, "Nothing was written. To break clients on purpose: make openapi FORCE=1"]))
    path.write_text(json.dumps(document, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--force", action="store_true", help="write it even if it breaks clients")
    write(current_document(), force=parser.parse_args().force)
