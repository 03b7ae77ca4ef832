from typing import Annotated

from fastapi import Response

from app.api import examples
from app.api.guard import v1_router
from app.api.parameters import Db, Paged, Reader, allowed, answer_creation, retry_safe, set_etag
from app.core.position import Status
from app.services import trials
from app.services.access import Caller, Permission
from app.services.pages import Page
from app.services.trials import NewTrial, Trial

router = v1_router("Trials")


@router.post("/trials", status_code=201, responses=retry_safe(Trial))
def register_trial(
    new: Annotated[NewTrial, examples.body(trial=examples.TRIAL)],
    caller: Annotated[Caller, allowed(Permission.REGISTER)],
    database: Db,
    response: Response,
) -> Trial:
    """Stores the protocol with every default resolved, and makes decision 0, `start`. Safe to retry."""
    return answer_creation(response, trials.register_trial(database, caller, new), f"/v1/trials/{new.id}")


@router.get("/trials")
def list_trials(caller: Reader, database: Db, paging: Paged, status: Status | None = None) -> Page[Trial]:
    """The trials that the key may see, by id."""
    return trials.list_trials(database, caller, paging, status)


@router.get("/trials/{trial_id}")
def get_trial(trial_id: str, caller: Reader, database: Db, response: Response) -> Trial:
    trial = trials.get_trial(database, caller, trial_id)
    set_etag(response, trial.revision)
    return trial
