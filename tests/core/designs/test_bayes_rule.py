import pytest

from app.core.decision import recommend
from tests.core.support import design_of, faults, protocol

LOW = {"action": "escalate", "lower": 0, "upper": 0.5}
HIGH = {"action": "deescalate", "lower": 0.5, "upper": 1}


def proposal(outcomes, **parameters):
    return recommend(protocol({"name": "bayes_rule", "models": [LOW, HIGH], **parameters}), outcomes).proposal


def test_uniform_priors_by_hand():
    # The mean of 1 - p is 3/4 on the lower half and 1/4 on the upper.
    result = proposal("2N")
    assert [model.probability for model in result.models] == pytest.approx([0.75, 0.25])
    assert (result.basis, result.action) == ("bayes_rule", "escalate")


def test_a_truncated_beta_beside_a_point_mass_by_hand():
    # Beta(2, 1) on the lower half has the density 8p, and so the mean 1/3.
    result = proposal("2T", models=[{**LOW, "alpha": 2}, {**HIGH, "point": 2 / 3}])
    assert [model.probability for model in result.models] == pytest.approx([1 / 3, 2 / 3])


def test_weights_by_hand():
    result = proposal("2N", weights=[1, 5])
    assert [model.probability for model in result.models] == pytest.approx([3 / 8, 5 / 8])
    assert result.action == "deescalate"


@pytest.mark.parametrize(("overdose_loss", "action"), [(2.9, "escalate"), (3, "deescalate"), (4, "deescalate")])
def test_a_loss_matrix_by_hand(overdose_loss, action):
    result = proposal("2N", loss=[[0, overdose_loss], [1, 0]])
    assert [model.expected_loss for model in result.models] == pytest.approx([overdose_loss / 4, 0.75])
    assert result.action == action


def test_a_model_far_in_the_tail_beats_a_point_mass_that_is_further():
    # After 400 DLTs in 1,000 the log likelihood is -1848 at 0.01, and -1424 at 0.9.
    models = [{**LOW, "upper": 0.9, "point": 0.01}, {**HIGH, "lower": 0.9}]
    assert design_of("bayes_rule", models=models).move(1000, 400) == "deescalate"


@pytest.mark.parametrize(
    ("parameters", "pointer", "cause"),
    [
        ({"models": [LOW]}, "models", "At least 2"),
        ({"models": [LOW] * 51}, "models", "At most 50"),
        ({"models": [{**LOW, "lower": 0.1}, HIGH]}, "models/0/lower", "Must be 0"),
        ({"models": [LOW, {**HIGH, "lower": 0.6}]}, "models/1/lower", "no gap or overlap"),
        ({"models": [LOW, {**HIGH, "upper": 0.9}]}, "models/1/upper", "end at 1"),
        ({"models": [LOW, {**HIGH, "upper": 0.5}, HIGH]}, "models/1/upper", "above the interval's lower end"),
        ({"models": [{**LOW, "action": "stay"}, {**HIGH, "action": "escalate"}]}, "models/1/action", "more toxic"),
        ({"models": [{**LOW, "point": 0.7}, HIGH]}, "models/0/point", "in its interval"),
        ({"models": [{**LOW, "point": 0.2, "beta": 2}, HIGH]}, "models/0/point", "not both"),
        ({"weights": [1]}, "weights", "2 models"),
        ({"weights": [1, 0]}, "weights/1", "greater than 0"),
        ({"loss": [[0, 1], [1]]}, "loss", "2 rows of 2"),
        ({"loss": [[1, 0], [0, 0]]}, "loss/0/0", "utilities"),
    ],
)
def test_refuses(parameters, pointer, cause):
    found = faults(design_of, "bayes_rule", **{"models": [LOW, HIGH], **parameters})
    assert list(found) == [f"/design/{pointer}"]
    assert cause in found[f"/design/{pointer}"]
