"""Turns the engines' means into the results document."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from app import __version__
from app.core.arrays import Bools, Floats
from app.core.registry import registry
from app.core.rules import rules_for
from app.simulation import metrics
from app.simulation.arms import Arm
from app.simulation.expectations import Expectations
from app.simulation.metrics import Truth
from app.simulation.results import DesignSummary, Engine, Results
from app.simulation.states import OVERRIDES
from app.simulation.study import Study

Columns = dict[str, Any]
"""Arrays with one row a scenario, or dicts of such."""


@dataclass(frozen=True)
class EngineRun:
    expected: Expectations
    states: int | None = None
    trials: int | None = None

    @property
    def method(self) -> Engine:
        return "exact" if self.trials is None else "monte_carlo"


def build_results(study: Study, toxicity: Floats, runs: Sequence[EngineRun]) -> Results:
    request, target = study.request, study.arms[0].protocol.target
    truth = Truth.of(toxicity, target, (target - request.epsilon1, target + request.epsilon2), request.mtd_definition)
    scenarios = [
        {"scenario": name, "toxicity": curve, "true_mtd": _levels(is_mtd), "response": further.response}
        for name, curve, is_mtd, further in zip(
            study.scenario_names, toxicity.tolist(), truth.is_mtd, study.further_rates(), strict=True
        )
    ]
    results: list[dict[str, Any]] = []
    summary, designs = [], []
    for arm, run in zip(study.arms, runs, strict=True):
        about, figures = {"design": arm.label, "method": run.method}, _figures(run.expected, truth)
        is_obd = _true_obd(study, arm, toxicity)
        shares = _obd_shares(run.expected, is_obd)
        figures |= shares
        errors = _rows(_errors(run.expected, truth, shares, run.trials)) if run.trials else [None] * len(scenarios)
        for index, (scenario, row, error) in enumerate(zip(scenarios, _rows(figures), errors, strict=True)):
            true_obd = None if is_obd is None else _levels(is_obd[index])
            results.append({**about, **scenario, **row, "true_obd": true_obd, "standard_errors": error})
        summary.append(
            about | _spreads({name: column for name, column in figures.items() if name in DesignSummary.model_fields})
        )
        version = registry().find(arm.protocol.design.name).version
        designs.append(
            {
                "label": arm.label,
                "protocol": arm.protocol,
                "version": version,
                "method": run.method,
                "states": run.states,
                "trials": run.trials,
            }
        )
    return Results(
        results=results,
        summary=summary,
        warnings=study.warnings,
        request=request,
        seed=study.seed,
        designs=designs,
        trial_revision=study.trial_revision,
        software_version=__version__,
        numpy_version=np.__version__,
    )


def _levels(is_chosen: Bools) -> list[int]:
    return (np.flatnonzero(is_chosen) + 1).tolist()


def _true_obd(study: Study, arm: Arm, toxicity: Floats) -> Bools | None:
    if (design := rules_for(arm.protocol).obd_design) is None:
        return None
    return design.true_obd(toxicity, np.array([further.response for further in study.further_rates()]))


def _obd_shares(expected: Expectations, is_obd: Bools | None) -> Columns:
    if expected.obd_selection is None:
        return {}
    nothing, doses = expected.obd_selection[:, 0], expected.obd_selection[:, 1:]
    correct = {} if is_obd is None else {"correct_obd": metrics.correct_share(expected.obd_selection, is_obd)}
    return {"obd_selection": doses, "no_obd": nothing, **correct}


def _further(expected: Expectations, *, errors: bool) -> Columns:
    found = {"responses": expected.responses, "backfill_size": expected.backfill}
    return {name: values[:, int(errors)] for name, values in found.items() if values is not None}


def _per_dose(selection: Floats, counts: Floats) -> Columns:
    patients, dlts = np.split(counts, 2, axis=1)
    return {"selection": selection[:, 1:], "no_selection": selection[:, 0], "patients": patients, "dlts": dlts}


def _durations(expected: Expectations, **columns: int) -> Columns:
    return {} if expected.durations is None else {name: expected.durations[:, index] for name, index in columns.items()}


def _figures(expected: Expectations, truth: Truth) -> Columns:
    return _per_dose(expected.selection, expected.counts) | {
        "sample_size": metrics.sample_size(expected),
        "metrics": metrics.metrics(expected, truth),
        "overrides": dict(zip(OVERRIDES, expected.overrides.T, strict=True)),
        **_durations(expected, duration_days=0, waiting_duration_days=2),
        **_further(expected, errors=False),
    }


def _errors(expected: Expectations, truth: Truth, shares: Columns, trials: int) -> Columns:
    covariance = expected.count_covariance
    assert covariance is not None
    count_errors = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0) / trials)
    return _per_dose(metrics.proportion_error(expected.selection, trials), count_errors) | {
        "sample_size": metrics.sum_error(covariance, metrics.patient_weights(truth), trials),
        "metrics": metrics.metric_errors(expected, truth, trials),
        **_durations(expected, duration_days=1),
        **_further(expected, errors=True),
        **{name: metrics.proportion_error(share, trials) for name, share in shares.items()},
    }


def _rows(columns: Columns) -> Iterator[dict[str, Any]]:
    lists = [_rows(column) if isinstance(column, dict) else column.tolist() for column in columns.values()]
    return (dict(zip(columns, values, strict=True)) for values in zip(*lists, strict=True))


def _spreads(columns: Columns) -> dict[str, Any]:
    return {
        name: _spreads(column)
        if isinstance(column, dict)
        else {"mean": float(column.mean()), "sd": float(column.std(ddof=1)) if len(column) > 1 else 0.0}
        for name, column in columns.items()
    }
