"""A trial's field mapping, and the listing that fits it."""

from collections.abc import Sequence

from app.core.faults import refuse
from app.db.database import Database
from app.edc.listings.template import template_rows
from app.edc.mapping import FieldMapping
from app.edc.sources import File
from app.edc.survey import SurveyedColumn, survey
from app.services.access import Caller, Permission
from app.services.journal import change_trial
from app.services.retries import PLAINLY, Request, Terms, Written
from app.services.spreadsheets import to_csv
from app.services.trial_change import TrialChange
from app.services.trial_store import StoredTrial, reading
from app.trial import happenings
from app.trial.happenings import Happening


def stored_mapping(trial: StoredTrial) -> FieldMapping:
    return FieldMapping.model_validate_json(trial.row.mapping or "{}")


def get_mapping(database: Database, caller: Caller, trial_id: str) -> FieldMapping:
    with reading(database, caller, trial_id) as trial:
        return stored_mapping(trial)


def set_mapping(
    database: Database, caller: Caller, trial_id: str, mapping: FieldMapping, terms: Terms = PLAINLY
) -> Written[FieldMapping]:
    caller.require(Permission.CONNECT, trial_id)
    refuse(mapping.guesses())

    def apply(trial: TrialChange) -> Written[FieldMapping]:
        before = stored_mapping(trial)
        if mapping == before:
            return Written(mapping, trial.row.revision, created=False)
        trial.require_unchanged()
        data = {"before": before.model_dump(mode="json"), "after": mapping.model_dump(mode="json")}
        return Written(mapping, trial.log(Happening(happenings.MAPPING_SET, data))[-1].sequence)

    return change_trial(database, Request(caller.actor, trial_id, "mapping", mapping, FieldMapping, terms), apply)


def template_csv(database: Database, caller: Caller, trial_id: str) -> str:
    """The trial's subjects so far, under the headings that an import expects."""
    with reading(database, caller, trial_id) as trial:
        mapping = stored_mapping(trial).under(trial.protocol)
        return "\ufeff" + to_csv(*template_rows(mapping, trial.protocol.doses, trial.history.cohorts()))


def survey_files(
    database: Database, caller: Caller, trial_id: str, files: Sequence[File]
) -> tuple[list[SurveyedColumn], FieldMapping]:
    """Their columns, and the stored mapping. Raises InvalidInput."""
    with reading(database, caller, trial_id) as trial:
        mapping, protocol = stored_mapping(trial), trial.protocol
    return survey(files, mapping.under(protocol), protocol.doses), mapping
