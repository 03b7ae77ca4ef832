"""A simulation's results as one flat table."""

from collections.abc import Sequence
from typing import Any

from app.services.spreadsheets import to_csv
from app.simulation.results import SearchResult, SizePoint


def _flat(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in values.items():
        if isinstance(value, dict):
            flat |= _flat(value, prefix + {"metrics": "", "standard_errors": "se_"}.get(name, f"{name}_"))
        elif name in ("true_mtd", "true_obd") and value is not None:
            flat[name] = " ".join(map(str, value))
        elif isinstance(value, list | tuple):
            flat |= {f"{prefix}{name}_{level}": item for level, item in enumerate(value, start=1)}
        elif value is not None:
            flat[prefix + name] = value
    return flat


def results_csv(results: list[dict[str, Any]]) -> str:
    """One row for each design and scenario. A per-dose list becomes a column for each level."""
    rows = [_flat(result) for result in results]
    names = dict.fromkeys(name for row in rows for name in row)
    of_the_obd = (name for name in names if "obd" in name.split("_") and not name.startswith(("se_", "overrides_")))
    header = dict.fromkeys(["design", "scenario", "method", *of_the_obd, *names])
    return "\ufeff" + to_csv(header, ([row.get(name) for name in header] for row in rows))


def search_csv(found: Sequence[SearchResult]) -> str:
    """One row for each design and size."""
    rows = ((each.design, each.selecting, *dict(point).values()) for each in found for point in each.curve)
    return "\ufeff" + to_csv(("design", "selecting", *SizePoint.model_fields), rows)
