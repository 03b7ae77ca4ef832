"""The names for a notebook or a plug-in, in one import. Every later release keeps them."""

from typing import Any

from app.core.arrays import Bools, Floats, Ints, above, below
from app.core.cohorts import Cohort, parse_outcomes
from app.core.conformance import Nonconforming, check_design
from app.core.decision import Decision, recommend
from app.core.decision_table import DecisionTable, NoDecisionTable, decision_table
from app.core.design import COMPLETE, STOP, WAIT, Design, DesignError, Move, Parameters, Reasoning, Setting
from app.core.doses import Dose
from app.core.evidence import Evidence
from app.core.families.backfill_design import BackfillDesign
from app.core.families.obd_design import DesirabilityRow, Merit, ObdDesign
from app.core.faults import Fault, InvalidInput, parse
from app.core.fields import InnerProbability, Probability
from app.core.interval_design import BayesIntervalDesign, IntervalDesign
from app.core.interval_models import IntervalModel
from app.core.protocol import Protocol, make_protocol
from app.core.registry import registry
from app.core.subjects import Subject
from app.simulation.checks.findings import ProtocolWarning
from app.simulation.checks.review import check_protocol
from app.simulation.request import SimulationRequest
from app.simulation.results import Results
from app.simulation.runner import run_study
from app.simulation.study import plan_study
from app.simulation.tasks import SimulationFailed

__all__ = [
    "COMPLETE",
    "STOP",
    "WAIT",
    "BackfillDesign",
    "BayesIntervalDesign",
    "Bools",
    "Cohort",
    "Decision",
    "DecisionTable",
    "Design",
    "DesignError",
    "DesirabilityRow",
    "Dose",
    "Evidence",
    "Fault",
    "Floats",
    "InnerProbability",
    "IntervalDesign",
    "IntervalModel",
    "Ints",
    "InvalidInput",
    "Merit",
    "Move",
    "NoDecisionTable",
    "Nonconforming",
    "ObdDesign",
    "Parameters",
    "Probability",
    "Protocol",
    "ProtocolWarning",
    "Reasoning",
    "Results",
    "Setting",
    "SimulationFailed",
    "Subject",
    "above",
    "below",
    "check_design",
    "check_protocol",
    "decision_table",
    "make_protocol",
    "parse_outcomes",
    "recommend",
    "registry",
    "simulate",
]  # fmt: skip


def simulate(**fields: Any) -> Results:
    """Runs a simulation in this process, from the fields of the API's request. Raises InvalidInput."""
    request = parse(SimulationRequest, fields)
    if request.trial_id is not None:
        raise InvalidInput(
            Fault(("trial_id",), "A stored trial is simulated by the server. Give its protocol instead.")
        )
    return run_study(plan_study(request))
