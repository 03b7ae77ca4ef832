"""Expected values from outside this project. Each file's `about` gives its source."""

import json
from functools import cache
from pathlib import Path


@cache
def load(name):
    """A file here, by its name. The result is shared, so do not change it."""
    return json.loads(Path(__file__).with_name(f"{name}.json").read_text(encoding="utf-8"))
