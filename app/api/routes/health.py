from typing import Literal

from fastapi import APIRouter

from app import __version__
from app.api.parameters import Db
from app.core.fields import Model
from app.db.schema import require_current

router = APIRouter(tags=["Health"])


class Health(Model):
    status: Literal["ok"]
    version: str


@router.get("/healthz")
async def check_alive() -> Health:
    """The process answers."""
    return Health(status="ok", version=__version__)


@router.get("/readyz")
def check_ready(database: Db) -> Health:
    """The database answers too, and has the schema that this program needs."""
    require_current(database)
    return Health(status="ok", version=__version__)
