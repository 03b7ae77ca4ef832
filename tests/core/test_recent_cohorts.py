"""For coherence, a replacement belongs to the cohort that it completes."""

import pytest

from app.core.decision import recommend
from tests.core.support import cohorts, flags, protocol


@pytest.mark.parametrize(
    ("outcomes", "is_barred"),
    [
        ("2TNX 2N", True),
        ("2TXX 2N 2N", True),
        ("2TNX 2X 2N", True),
        ("2TNX b1NNN 2N", True),
        ("2TN 2N", True),
        ("2NNX b1TT 2N", True),  # Nor does it clear a toxic backfill that came after its cohort.
        ("2TNX 2NNN", False),  # A whole new cohort stands for itself.
        ("2TNX 2N 2N", False),  # The cohort was full by then.
        ("2TNX 2NN", False),  # 1 in 4.
    ],
)
def test_whether_escalation_is_barred(outcomes, is_barred):
    decision = recommend(protocol(safety={"coherence": True}), cohorts(f"1NNNNNN 2NNNNNN {outcomes}"))
    assert (decision.proposal.action, "coherence" in flags(decision)) == ("escalate", is_barred)
