"""One recommendation from a protocol and its cohorts. Nothing is stored."""

from typing import Annotated

from pydantic import Field

from app.core.cohorts import Cohort, CohortNumber, check_cohorts, parse_outcomes
from app.core.decision import Decision, recommend
from app.core.faults import Fault, InvalidInput, faults_under, invalid, refuse
from app.core.fields import Title
from app.core.limits import MAX_COHORTS
from app.core.protocol import Protocol, ProtocolDraft


class ListedCohort(Cohort):
    """Give `patients` and `dlts`, or `subjects`."""

    number: CohortNumber | None = None
    """If given, it must be the cohort's place in the list."""


class RecommendationRequest(ProtocolDraft):
    title: Title | None = None
    cohorts: Annotated[tuple[ListedCohort, ...], Field(max_length=MAX_COHORTS)] | None = None
    outcomes: Annotated[str, Field(strict=True, max_length=8000)] | None = None
    """In place of `cohorts`: a level and then a letter a patient, as in `1NNN 2NTN`.
    N is nothing of note, T a DLT, E a response, B both, and G grade 2 with no DLT."""


class Recommendation(Decision):
    """A decision that belongs to no trial."""

    trial_id: None = None
    sequence: int
    """The number of cohorts."""


def recommend_once(request: RecommendationRequest) -> Recommendation:
    if request.cohorts is not None and request.outcomes is not None:
        raise invalid("outcomes", "Give cohorts or outcomes, not both.")
    protocol = request.resolve()
    if request.outcomes is not None:
        with faults_under("outcomes"):
            cohorts = _from_outcomes(request.outcomes, protocol)
    else:
        with faults_under("cohorts"):
            cohorts = _from_list(request.cohorts or (), protocol)
    return Recommendation(**dict(recommend(protocol, cohorts)), sequence=len(cohorts))


def _from_outcomes(text: str, protocol: Protocol) -> tuple[Cohort, ...]:
    cohorts = parse_outcomes(text, protocol)
    try:
        check_cohorts(cohorts, protocol)
    except InvalidInput as error:
        # A string has no parts to point at, so name the cohort in words.
        raise InvalidInput(*(Fault((), f"Cohort {int(f.path[0]) + 1}: {f.detail}") for f in error.faults)) from None
    return cohorts


def _from_list(cohorts: tuple[ListedCohort, ...], protocol: Protocol) -> tuple[Cohort, ...]:
    refuse(
        Fault((index, "number"), f"Must be {index + 1}: cohorts are listed in order, with no gap.")
        for index, cohort in enumerate(cohorts)
        if cohort.number not in (None, index + 1)
    )
    check_cohorts(cohorts, protocol)
    return cohorts
