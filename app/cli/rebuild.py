from typing import Annotated

import typer

from app.cli.common import fail, open_database, operator


def rebuild(
    trial_id: Annotated[str, typer.Argument(help="The trial whose stored rows do not agree with its log.")],
    reason: Annotated[str, typer.Option(help="How they came to differ, for the trial's log.")],
) -> None:
    """Write a trial's rows again from its audit log, once that has been verified."""
    from app.services.trials.unverified import rebuild_trial

    if not reason.strip():
        fail("A reason is needed.", status=2)
    with open_database() as database:
        decision = rebuild_trial(database, operator(), trial_id, reason.strip())
    if decision is None or decision.in_force is None:
        print(f"Trial {trial_id} agrees with its log, so nothing was changed.")
    else:
        print(f"Rebuilt trial {trial_id} from its log. {decision.in_force.explanation}")
