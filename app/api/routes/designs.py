from typing import Annotated

from app.api import examples
from app.api.guard import v1_router
from app.api.parameters import Paged
from app.services.designs.catalogue import DesignDescription, describe_designs
from app.services.designs.checks import DraftTrial, ProtocolCheck, warnings_about
from app.services.designs.recommendations import Recommendation, RecommendationRequest, recommend_once
from app.services.paging import Page

router = v1_router("Designs")


@router.get("/designs")
def list_designs(paging: Paged) -> Page[DesignDescription]:
    """The built-in designs and the installed plug-ins, each with its parameters as JSON Schema."""
    designs = [design for design in describe_designs() if design.name > paging.after_text]
    return paging.page(designs, lambda design: design.name)


@router.post("/protocols/check")
def check_protocol(draft: Annotated[DraftTrial, examples.body(protocol=examples.PROTOCOL)]) -> ProtocolCheck:
    """Walks and simulates a protocol for up to three seconds, and says what a statistician should look at."""
    return ProtocolCheck(warnings=warnings_about(draft.resolve()))


@router.post("/recommendations")
def recommend(
    request: Annotated[RecommendationRequest, examples.body(outcome_string=examples.RECOMMENDATION)],
) -> Recommendation:
    """The decision for a protocol and its cohorts. Nothing is stored."""
    return recommend_once(request)
