import numpy as np
import pytest

from app.core.bayes import BayesRule

LIKELIHOODS = np.log([[0.5, 0.3, 0.2]])


def test_zero_one_loss_takes_the_most_probable_model():
    verdict = BayesRule([2, 1, 0]).decide(LIKELIHOODS - 5000)
    assert verdict.posterior[0] == pytest.approx([0.5, 0.3, 0.2])
    assert verdict.expected_loss[0] == pytest.approx([0.5, 0.7, 0.8])
    assert verdict.choice[0] == 0


def test_weights_are_prior_odds():
    verdict = BayesRule([0, 1, 2], weights=[1, 3, 3]).decide(LIKELIHOODS)
    assert verdict.posterior[0] == pytest.approx([0.25, 0.45, 0.3])
    assert verdict.choice[0] == 1


def test_a_row_of_the_loss_matrix_is_a_choice():
    verdict = BayesRule([0, 1, 2], loss=[[0, 2, 10], [1, 0, 4], [2, 1, 0]]).decide(LIKELIHOODS + np.log([1, 2, 1]))
    assert verdict.expected_loss[0] * 1.3 == pytest.approx([3.2, 1.3, 1.6])
    assert verdict.choice[0] == 1


@pytest.mark.parametrize("order", [[0, 1, 2], [1, 0, 2], [2, 1, 0]])
def test_the_tie_order_decides_and_rounding_does_not(order):
    verdict = BayesRule(order).decide(np.array([[0, 1e-13, -1e-13], [0, 1e-6, 0]]))
    assert verdict.choice.tolist() == [order[0], 1]
