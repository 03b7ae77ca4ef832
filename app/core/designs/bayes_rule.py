"""The Bayes rule with the user's own intervals, priors and losses."""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field

from app.core.arrays import tidy
from app.core.design import STEPS, VERBS, CandidateModel, Move, Parameters, Setting
from app.core.faults import Fault, refuse
from app.core.fields import InnerProbability, Model, Probability
from app.core.interval_design import BayesIntervalDesign
from app.core.interval_models import IntervalModel
from app.core.limits import MAX_MODELS
from app.core.wording import listed, percent, references
from app.core.wording.models import COUNTS, Formula, figure

Shape = Annotated[float, Field(strict=True, ge=0.001, le=1000)]
Weight = Annotated[float, Field(strict=True, gt=0, le=1e9)]
Loss = Annotated[float, Field(strict=True, ge=0, le=1e9)]
LossRow = Annotated[tuple[Loss, ...], Field(max_length=MAX_MODELS)]


class UserModel(Model):
    action: Move
    lower: Probability
    upper: Probability
    point: InnerProbability | None = None
    """The prior is a mass at this DLT probability. Leave it out for a truncated beta."""
    alpha: Shape | None = None
    """The prior is Beta(alpha, beta), truncated to the interval. Both default to 1."""
    beta: Shape | None = None

    def resolved(self) -> "UserModel":
        shapes = {} if self.point else {"alpha": self.alpha or 1.0, "beta": self.beta or 1.0}
        return self.model_copy(update={"lower": tidy(self.lower), "upper": tidy(self.upper), **shapes})


class BayesRuleParameters(Parameters):
    models: Annotated[tuple[UserModel, ...], Field(max_length=MAX_MODELS)]
    """Intervals of the DLT probability that run from 0 to 1 with no gap or overlap."""
    weights: Annotated[tuple[Weight, ...], Field(max_length=MAX_MODELS)] | None = None
    """The models' prior odds. Default: equal."""
    loss: Annotated[tuple[LossRow, ...], Field(max_length=MAX_MODELS)] | None = None
    """loss[i][j] is the loss of choosing model i when model j is true. Default: 0-1 loss."""


class UserBayesRule(BayesIntervalDesign[BayesRuleParameters]):
    """The Bayes rule over your own intervals, with your own priors and loss matrix."""

    name = "bayes_rule"
    title = "the Bayes rule"
    parameter_model = BayesRuleParameters

    def __init__(self, parameters: BayesRuleParameters, setting: Setting) -> None:
        models = tuple(model.resolved() for model in parameters.models)
        count = len(models)
        weights = (1.0,) * count if parameters.weights is None else parameters.weights
        zero_one = tuple(tuple(float(row != column) for column in range(count)) for row in range(count))
        loss = zero_one if parameters.loss is None else parameters.loss
        refuse([*_partition_faults(models), *_weight_and_loss_faults(count, weights, loss)])
        super().__init__(BayesRuleParameters(models=models, weights=weights, loss=loss), setting)
        self.use_models(
            [IntervalModel(m.action, m.lower, m.upper, m.point, m.alpha or 1, m.beta or 1) for m in models],
            weights=weights,
            loss=loss,
        )

    @classmethod
    def example(cls, setting: Setting) -> dict[str, Any]:
        lower, upper = tidy(setting.target - 0.05), tidy(setting.target + 0.05)
        return {
            "models": [
                {"action": "escalate", "lower": 0, "upper": lower},
                {"action": "stay", "lower": lower, "upper": upper, "point": setting.target},
                {"action": "deescalate", "lower": upper, "upper": 1},
            ],
            "loss": [[0, 1, 3], [1, 0, 2], [1, 1, 0]],
        }

    def grounds(self, chosen: CandidateModel, observed_rate: float) -> str:
        return (
            f"Of the protocol's {len(self.models)} intervals for the true DLT rate, "
            f"{percent(chosen.lower)} to {percent(chosen.upper)} has the least expected loss "
            f"({chosen.expected_loss:.3g}; posterior probability {percent(chosen.probability)})"
        )

    def protocol_model(self) -> Iterator[str]:
        yield (
            f"{COUNTS} There are {len(self.models)} models for the dose's DLT probability p. Model k has the prior "
            "weight w(k) and the prior f(p | k), and stands for an action:"
        )
        rows = zip(self.models, self.parameters.weights or (), self.parameters.loss or (), strict=True)
        for index, (model, weight, losses) in enumerate(rows, start=1):
            prior = (
                f"a point mass at {figure(model.point)}"
                if model.point
                else f"Beta({figure(model.alpha)}, {figure(model.beta)}) truncated to that interval"
            )
            yield (
                f"Model {index}, to {VERBS[model.action]}: p is from {figure(model.lower)} to {figure(model.upper)}. "
                f"Its prior is {prior}, and its weight {figure(weight)}. The loss L({index}, k) of choosing it is "
                f"{listed([figure(loss) for loss in losses])}, as each model k in turn is true."
            )
        yield Formula("Pr(k | y, n) ∝ w(k) ∫ Binomial(y | n, p) f(p | k) dp")
        yield Formula("Expected loss of model j = Σ L(j, k) Pr(k | y, n),  summed over k")
        yield "The model with the least expected loss gives the action. A tie goes to the lower dose."

    def protocol_references(self) -> Iterator[str]:
        yield references.BAYES_RULE


def _partition_faults(models: tuple[UserModel, ...]) -> Iterator[Fault]:
    if len(models) < 2:
        yield Fault(("models",), "At least 2 models are needed.")
        return
    for index, model in enumerate(models):
        start = models[index - 1].upper if index else 0
        if model.lower != start:
            detail = f"Must be {start:g}: the intervals run from 0 to 1 with no gap or overlap."
            yield Fault(("models", index, "lower"), detail)
        if index and STEPS[model.action] > STEPS[models[index - 1].action]:
            detail = f"A more toxic interval cannot {model.action} after {models[index - 1].action}."
            yield Fault(("models", index, "action"), detail)
        yield from (fault.under("models", index) for fault in _prior_faults(model))
    if all(model.action == "escalate" for model in models):
        yield Fault(("models", len(models) - 1, "action"), "The most toxic interval cannot escalate.")
    if models[-1].upper != 1:
        yield Fault(("models", len(models) - 1, "upper"), "The last interval must end at 1.")


def _prior_faults(model: UserModel) -> Iterator[Fault]:
    if model.upper - model.lower < 1e-6:
        yield Fault(("upper",), f"Must be above the interval's lower end, {model.lower:g}.")
    elif model.point is not None and (model.alpha is not None or model.beta is not None):
        yield Fault(("point",), "Give a point mass, or alpha and beta, not both.")
    elif model.point is not None and not model.lower <= tidy(model.point) <= model.upper:
        yield Fault(("point",), f"Must lie in its interval, {model.lower:g} to {model.upper:g}.")


def _weight_and_loss_faults(
    count: int, weights: tuple[float, ...], loss: tuple[tuple[float, ...], ...]
) -> Iterator[Fault]:
    if len(weights) != count:
        yield Fault(("weights",), f"Its length is {len(weights)}, but there are {count} models.")
    if len(loss) != count or any(len(row) != count for row in loss):
        yield Fault(("loss",), f"Must have {count} rows of {count} losses, one for each model.")
        return
    for true in range(count):
        if loss[true][true] > min(row[true] for row in loss):
            detail = "Choosing the true model cannot lose more than choosing another. Are these utilities?"
            yield Fault(("loss", true, true), detail)
