import pytest

from app.core.decision import recommend
from tests.core.support import flags, protocol


@pytest.mark.parametrize(
    ("design", "needed", "mtd", "overrode"),
    [("crm", 0, 5, None), ("crm", 1, 3, True), ("boin", 3, 3, None), ("boin", 6, 2, True), ("boin", 7, 3, False)],
)
def test_the_mtd_needs_its_patients(design, needed, mtd, overrode):
    decision = recommend(
        protocol(design, max_sample_size=12, safety={"mtd_min_patients": needed}), "1NNN 2NNN 2NNN 3NNN"
    )
    assert (decision.mtd, flags(decision).get("mtd_capped")) == (mtd, overrode)
    assert f"The MTD is {10 * mtd} mg" in decision.explanation
