import json
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.common import AsJson, fail, print_json, print_table, read_file

if TYPE_CHECKING:
    from app.core.decision import Decision

_LETTERS = 'Such as "1NNN 2NTN": N is no DLT, T a DLT, E a response, B both, and G grade 2 with no DLT.'


def recommend(
    design: Annotated[str, typer.Option(help="See `doseward designs list`.")],
    doses: Annotated[str, typer.Option(help="How many, as in 5, or their amounts, as in 10,20,40 with --unit.")],
    target: Annotated[float, typer.Option(help="The target DLT probability.")],
    outcomes: Annotated[list[str] | None, typer.Argument(help=_LETTERS)] = None,
    unit: Annotated[str | None, typer.Option(help="The unit of the amounts.")] = None,
    cohort_size: int = 3,
    max_sample_size: Annotated[int | None, typer.Option(help="Give it to end the trial and select the MTD.")] = None,
    start_dose: int = 1,
    dlt_window_days: float | None = None,
    parameter: Annotated[list[str] | None, typer.Option(help="A design parameter, as NAME=VALUE.")] = None,
    safety: Annotated[list[str] | None, typer.Option(help="A safety setting, as NAME=VALUE.")] = None,
    as_json: AsJson = False,
    titration: Annotated[bool, typer.Option("--titration", help="Start with one patient a level.")] = False,
    titration_setting: Annotated[list[str] | None, typer.Option(help="As NAME=VALUE. It implies --titration.")] = None,
    cohorts: Annotated[
        Path | None, typer.Option(help="A JSON list of cohorts in place of outcomes, for pending patients or backfill.")
    ] = None,
) -> None:
    """One recommendation, with no server and no database."""
    from app.core.faults import parse
    from app.core.limits import MAX_PATIENTS
    from app.services.designs.recommendations import RecommendationRequest, recommend_once
    from app.services.json_input import read_json

    request = {
        "doses": _ladder(doses, unit),
        "target": target,
        "design": {**_assignments(parameter, "--parameter"), "name": design},
        "cohort_size": cohort_size,
        "max_sample_size": MAX_PATIENTS if max_sample_size is None else max_sample_size,
        "start_dose": start_dose,
        "dlt_window_days": dlt_window_days,
        "safety": _assignments(safety, "--safety"),
    }
    if titration or titration_setting:
        request["titration"] = _assignments(titration_setting, "--titration-setting")
    if cohorts is not None:
        request["cohorts"] = read_json(read_file(cohorts))
    if outcomes or cohorts is None:
        request["outcomes"] = " ".join(outcomes or ())
    decision = recommend_once(parse(RecommendationRequest, request))
    if as_json:
        print_json(decision)
    else:
        _print_decision(decision)


def _ladder(text: str, unit: str | None) -> Any:
    from app.core.doses import numbered_doses
    from app.core.limits import MAX_DOSES

    if unit is None:
        if not (text.isdecimal() and len(text) < 9 and 1 <= int(text) <= MAX_DOSES):
            fail(f"--doses must be a count from 1 to {MAX_DOSES}, or amounts with --unit, not {text!r}.", status=2)
        return numbered_doses(int(text))
    try:
        return [{"amount": float(amount), "unit": unit} for amount in text.split(",")]
    except ValueError:
        fail(f"--doses must be numbers with commas between them, not {text!r}.", status=2)


def _assignments(texts: list[str] | None, option: str) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not equals or name in values:
            fail(f"{option} takes NAME=VALUE, once for each name, not {text!r}.", status=2)
        try:
            values[name] = json.loads(value)
        except ValueError:
            values[name] = value
    return values


def _outcome(decision: "Decision") -> str:
    from app.core.wording import counted

    if decision.next_dose:
        size = f"; titration: {counted(decision.next_cohort_size or 0, 'patient')}" * decision.titrating
        return f"next dose: level {decision.next_dose}{size}"
    if decision.backfill:
        return f"no new escalation cohort; backfill: level {decision.backfill[0].dose_level}"
    if decision.status == "waiting":
        return "treat nobody for now"
    selected = [("OBD", decision.obd)] * decision.seeks_obd + [("MTD", decision.mtd)]
    return "; ".join(f"{name}: level {level}" if level else f"no {name}" for name, level in selected)


def _print_decision(decision: "Decision") -> None:
    from app.reports.trial_tables import curve_figures, observed_figures, response_figures

    columns, rows = observed_figures(decision) | curve_figures(decision) | response_figures(decision), []
    if not any(dose.pending for dose in decision.doses):
        del columns["Pending"]
    if decision.plans_backfill:
        columns["As backfill"] = [str(dose.backfilled) for dose in decision.doses]
    marks: dict[str, Sequence[int | None]] = {
        "next": [decision.next_dose],
        "backfill": [each.dose_level for each in decision.backfill],
        "OBD": [decision.obd],
        "MTD": [decision.mtd],
        "futile": [dose.level for dose in decision.doses if dose.futile],
        "excluded": decision.excluded_doses,
    }
    for dose, *figures in zip(decision.doses, *columns.values(), strict=True):
        standing = " ".join(mark for mark, levels in marks.items() if dose.level in levels)
        rows.append((decision.dose(dose.level), *figures, standing))
    print(f"Action: {decision.action}; {_outcome(decision)}")
    if decision.safety_flags:
        print(f"Flags: {', '.join(flag.code for flag in decision.safety_flags)}")
    print(f"\n{textwrap.fill(decision.explanation, 100)}\n")
    print_table(("Dose", *columns, ""), rows)
