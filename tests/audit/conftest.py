import pytest

from tests.support.client import counts, expect, ladder, subjects


@pytest.fixture
def eventful(api, new_user):
    """Trial T. Events 1-2: registration; 3-8: three cohorts; 9-10: a correction; 11-12: an amendment; 13: signed."""
    new_user()
    api.register("int_crm", title="=HYPERLINK(1) é\u2028")
    api.play("1NNN 2NNN")
    api.report(subjects(3, 3, "NTN"))
    expect(api.revise(counts(2, 2, 4, 0), "@SUM(A1);=1+1\n-2"))
    expect(api.amend(doses=ladder(10, 20, 30, 40, 80, 160), design={"prior_mtd": 4}), 201)
    expect(api.sign(5), 201)
    return api
