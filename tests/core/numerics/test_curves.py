import numpy as np
import pytest

from tests.core.support import design_of, faults
from tests.reference import load


@pytest.mark.parametrize("case", load("r_packages")["skeletons"])
def test_calibration_matches_dfcrm(case):
    parameters = {key: case[key] for key in ("doses", "target", "model", "prior_mtd", "half_width")}
    assert design_of("crm", **parameters).parameters.skeleton == pytest.approx(case["skeleton"], abs=1e-10)


@pytest.mark.parametrize(("doses", "level"), [(1, 1), (2, 1), (4, 2), (5, 3), (6, 3)])
def test_the_prior_mtd_is_the_middle_dose_or_the_lower_of_two(doses, level):
    assert design_of("crm", doses).parameters.skeleton[level - 1] == 0.3


def test_a_skeleton_may_be_an_array():
    assert design_of("crm", 2, skeleton=np.array([0.1, 0.3])).parameters.skeleton == (0.1, 0.3)


@pytest.mark.parametrize("name", ["crm", "int_crm"])
@pytest.mark.parametrize(
    ("parameters", "pointer", "cause"),
    [
        ({"skeleton": [0.1, 0.2]}, "skeleton", "length is 2, but there are 3 doses"),
        ({"skeleton": [0.1, 0.2, 0.2]}, "skeleton/2", "strictly increasing"),
        ({"skeleton": [0, 0.2, 0.3]}, "skeleton/0", "greater than 0"),
        ({"skeleton": [0.1, 0.2, 30]}, "skeleton/2", "Did you mean 0.30?"),
        ({"skeleton": [0.1, 0.2, 0.3], "prior_mtd": 2}, "skeleton", "disagree"),
        ({"prior_mtd": 4}, "prior_mtd", "not on the ladder"),
        ({"half_width": 0.3}, "half_width", "between 0 and 1"),
        ({"doses": 30, "half_width": 0.25}, "half_width", "Too wide"),
    ],
)
def test_refuses(name, parameters, pointer, cause):
    assert cause in faults(design_of, name, **{"doses": 3, **parameters})[f"/design/{pointer}"]


def test_refuses_a_calibration_that_overflows():
    found = faults(design_of, "crm", 30, 0.45, model="logistic", intercept=1e-16, prior_mtd=30)
    assert "Too wide" in found["/design/half_width"]
