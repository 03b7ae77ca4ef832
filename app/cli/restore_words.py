"""What `doseward restore` tells the operator, before and after."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, TextIO

if TYPE_CHECKING:
    from app.services.restores.procedure import Restored
    from app.services.restores.survey import Survey


def show(lines: Iterable[str], stream: TextIO) -> None:
    for line in lines:
        # Much of it comes from a database that may have been tampered with, and must not steer the terminal.
        print("".join(character if character.isprintable() else " " for character in line), file=stream)


def _section(heading: str, lines: Iterable[object]) -> list[str]:
    found = [f"  {line}" for line in lines]
    return ["", heading, *found] if found else []


def findings(survey: "Survey") -> Iterator[str]:
    from app.trial.restored import when

    verdict = "Some of its logs DO NOT VERIFY." if survey.damage else "Its logs verify."
    yield f"The backup's last activity was on {when(survey.data_as_of)}. {verdict}"
    yield from (f"  {line}" for line in survey.damage)
    if survey.replaced.problem:
        yield f"Warning: {survey.replaced.problem} Find out elsewhere what was revoked, registered and reported since."
    for name, trial in sorted(survey.replaced.trials.items()):
        lost = "is not in the backup at all. It had" if name in survey.lost_trials else "loses"
        yield from _section(f"Trial {name} {lost}:", trial.events if trial else ["Its log cannot be read."])
    yield from _section("Made since the backup, and lost:", (f"{each} ({each.about})" for each in survey.made_since))
    yield from _section(
        "These work in the backup:",
        (f"{each} ({each.about})" + f": BUT {each.objection}" * bool(each.objection) for each in survey.credentials),
    )
    yield ""


def outcome(done: "Restored", dry_run: bool) -> Iterator[str]:
    marked = done.marked
    yield (
        "A dry run: nothing was changed. A restore would leave this." if dry_run else "Restored. Every login has ended."
    )
    if done.backup_sha256:
        yield f"The backup's SHA-256 is {done.backup_sha256}."
    if done.aside:
        yield f"The replaced database is in {done.aside}."
    if marked.withdrawn_messages:
        yield f"Webhook messages that were pending in the backup, and are withdrawn: {marked.withdrawn_messages}."
    yield from _section("Kept:", marked.kept)
    yield from _section("Revoked, disabled or disconnected:", marked.ended)
    yield from _section("With no password, until `doseward users password NAME`:", marked.void_passwords)
    yield from _section(
        "Held until a clinician has checked and released each. Tell the sites to dose nobody:",
        (f"{each.id}, at decision {each.decision_sequence}" for each in marked.trials if each.is_held),
    )
    yield from _section(
        "Ended, and flagged as perhaps outdated until a clinician has checked each:",
        (f"{each.id}, {each.status}" for each in marked.trials if not each.is_held),
    )
    yield from _section("LOST altogether. Register each again under the same id; it is then held:", marked.lost_trials)
    if not dry_run:
        yield ""
        yield "Start Doseward, and have everything since the backup sent again."


def as_json_document(done: "Restored", dry_run: bool) -> dict[str, Any]:
    survey = done.survey
    return {
        "dry_run": dry_run,
        "backup_sha256": done.backup_sha256,
        "data_as_of": survey.data_as_of,
        "damage": survey.damage,
        "aside": done.aside,
        "replaced_problem": survey.replaced.problem,
        "lost_events": {name: trial and trial.events for name, trial in survey.replaced.trials.items()},
        "made_since": survey.made_since,
        **vars(done.marked),
    }
