"""What has changed since the last decision, and so which warnings the next one raises, keeps and drops."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from app.core.cohorts import Cohort
from app.core.deviations import deviation_flags
from app.core.findings import FATAL, FINDINGS, Finding
from app.core.protocol import Protocol
from app.core.safety.rule import SafetyFlag
from app.core.wording import listed
from app.trial.doubted_dlts import highest_dose_if_real
from app.trial.doubts import Doubt
from app.trial.happenings import Data
from app.trial.hindsight import Hindsight, changed_decision_flags, closes_a_dose, reopening
from app.trial.history import History
from app.trial.kept_endings import with_its_ending_kept
from app.trial.records import Cause, ChangedDecision, LoggedDecision, Restore, Signing
from app.trial.restored import released_despite_flags
from app.trial.running_windows import may_lack_proof
from app.trial.warnings import OpenWarnings
from app.trial.windows import unproven_flags

# When one transaction holds several changes, the decision is put down to the weightiest.
_CAUSES: tuple[Cause, ...] = (
    "review",
    "committee",
    "update",
    "cohort",
    "correction",
    "amendment",
    "registration",
    "restore",
)

# Each decision repeats them, so in a long unsigned trial they would swamp the log.
_IMPORT_DOUBTS_KEPT = 10


@dataclass(frozen=True)
class Warnings:
    changed_decisions: tuple[ChangedDecision, ...] = ()
    still_open: OpenWarnings = field(default_factory=OpenWarnings)
    flags: tuple[SafetyFlag, ...] = ()
    raised: frozenset[str] = frozenset()
    """The codes of those that this very change gave rise to."""


class ImportDoubts(NamedTuple):
    """In words."""

    of_the_source: Sequence[str]
    of_its_changes: Sequence[str] = ()
    ended: Sequence[str] = ()
    """Of earlier imports' changes."""


@dataclass
class Undecided:
    hindsight: Hindsight | None
    """None if the design cannot be run here."""
    is_acknowledged: bool
    """A clinician has signed the last decision, and so seen its warnings."""
    has_unweighed_deaths: bool
    has_unweighed_losses: bool
    causes: set[Cause] = field(default_factory=set)
    departures_before: dict[int, list[str]] = field(default_factory=dict)
    """For each cohort that was reported or changed."""
    doses_in_doubt: dict[int, bool] = field(default_factory=dict)
    """For each cohort that was reported by a shifted level, or whose dose was since confirmed."""
    unproven: set[int] = field(default_factory=set)
    findings: set[tuple[str, int]] = field(default_factory=set)
    import_doubts: ImportDoubts | None = None
    """None if the change is no import."""
    open_doubts: Sequence[Doubt] = ()
    settled: tuple[Doubt, str] | None = None
    """With the reason."""
    has_main_cohort: bool = False
    undoes: bool = False
    """An amendment was withdrawn, or restarts a stopped trial."""
    restore: Restore | None = None
    losses: tuple[str, ...] = ()
    """What was missing at a release."""

    @property
    def cause(self) -> Cause:
        return max(self.causes, key=_CAUSES.index)

    def note_patients(
        self, number: int, old: Cohort | None, new: Cohort, protocol: Protocol, *, is_unproven: bool
    ) -> Data:
        """Gives what the event must keep, since it rests on the day's date."""
        for finding in FINDINGS:
            if len(finding.names_in(new, protocol)) > len(finding.names_in(old, protocol)):
                self.findings.add((finding.code, number))
        if is_unproven:
            self.unproven.add(number)
        return {"window_unconfirmed": True} if is_unproven else {}

    def note_level_alone(self, history: History, last: LoggedDecision, number: int, level: int) -> Data:
        """For patients whose dose was given by its level alone."""
        if not history.has_shifted(level, () if self.is_acknowledged else last.open_warnings.unconfirmed_cohorts):
            return {}
        self.doses_in_doubt[number] = True
        return {"dose_unconfirmed": True}

    def warnings(
        self, history: History, last: LoggedDecision, signed: Signing | None, departures_of: Callable[..., list[str]]
    ) -> Warnings:
        """`signed` is a signature that no cohort has followed yet."""
        earlier = OpenWarnings() if self.is_acknowledged else last.open_warnings
        found = self._by_the_design(history, last, earlier, signed, departures_of)
        doubts = dict.fromkeys(earlier.unconfirmed_cohorts, True) | self.doses_in_doubt
        unproven = _those(history, {*earlier.unproven_cohorts, *self.unproven}, may_lack_proof)
        deaths = (each for each in last.open_warnings.findings if each[0] == FATAL and self.has_unweighed_deaths)
        findings = _findings(history, {*earlier.findings, *deaths, *self.findings})
        settled, reason = self.settled or (None, "")
        is_a_death = settled is not None and settled.holds and settled.kind == "death"
        settled_deaths = [f'{settled.message} That was settled: "{reason}".'] if settled and is_a_death else []
        shown, of_changes, ended = self.import_doubts or ImportDoubts(earlier.source_doubts)
        ended = [*ended, settled.message] if settled else ended
        of_source = [each.message for each in self.open_doubts if each.holds or each.message in shown]
        of_imports = [each for each in dict.fromkeys([*earlier.import_doubts, *of_changes]) if each not in ended]
        still_open = OpenWarnings(
            source_doubts=of_source,
            settled_deaths=[*earlier.settled_deaths, *settled_deaths][-_IMPORT_DOUBTS_KEPT:],
            dose_if_doubts_are_real=highest_dose_if_real(history, self.open_doubts) if self.hindsight else None,
            import_doubts=of_imports[-_IMPORT_DOUBTS_KEPT:],
            losses=self.losses or (last.open_warnings if self.has_unweighed_losses else earlier).losses,
            unproven_cohorts=list(unproven),
            findings=[(finding.code, number) for finding, cohorts in findings.items() for number in cohorts],
            deviating_cohorts=found.still_open.deviating_cohorts,
            unconfirmed_cohorts=[
                n for n, doubt in sorted(doubts.items()) if doubt and not history.entries[n - 1].voided
            ],
            reopened=found.still_open.reopened,
            closure_is_news=found.still_open.closure_is_news,
        )
        flags = (
            *(
                flag
                for finding, cohorts in findings.items()
                for flag in finding.flags(cohorts.values(), history.protocol)
            ),
            *released_despite_flags(still_open.losses),
            *found.flags,
            *_unconfirmed_flags(history, still_open.unconfirmed_cohorts),
            *unproven_flags(unproven),
            *(
                SafetyFlag(code="import_doubtful", overrode=False, message=doubt)
                for doubt in (*of_source, *still_open.import_doubts)
            ),
            *(SafetyFlag(code="death_settled", overrode=False, message=each) for each in still_open.settled_deaths),
            *still_open.reopened.flags(),
            *changed_decision_flags(found.changed_decisions),
        )
        return Warnings(found.changed_decisions, still_open, flags, found.raised)

    def _by_the_design(
        self,
        history: History,
        last: LoggedDecision,
        earlier: OpenWarnings,
        signed: Signing | None,
        departures_of: Callable[..., list[str]],
    ) -> Warnings:
        """Those that take the design to find. Without it, the next decision is left to look."""
        if self.hindsight is None:
            suspects = tuple(sorted({*earlier.deviating_cohorts, *self.departures_before}))
            kept = () if self.is_acknowledged else last.changed_decisions
            return Warnings(kept, earlier.model_copy(update={"deviating_cohorts": suspects}))
        position = with_its_ending_kept(history, last, is_corrected="correction" in self.causes)
        changed = self.hindsight.changed_decisions(signed)
        reopened = reopening(last, position, by_amendment=self.causes == {"amendment"}, undoes=self.undoes)
        deviating = {
            number
            for number, before in self.departures_before.items()
            if set(departures_of(number, with_names=False)) - set(before)
        }
        raised = {"earlier_decision_changed": changed, "exclusion_lifted": reopened, "deviation": deviating}

        still = () if self.is_acknowledged else self.hindsight.still_changed(last.changed_decisions, signed)
        numbers = sorted(deviating | set(earlier.deviating_cohorts))
        departures = {number: found for number in numbers if (found := departures_of(number))}
        is_news = last.open_warnings.closure_is_news and "cohort" not in self.causes and bool(position.excluded_doses)
        return Warnings(
            tuple({(each.sequence, each.followed_by_cohort): each for each in (*still, *changed)}.values()),
            OpenWarnings(
                deviating_cohorts=list(departures),
                reopened=earlier.reopened.as_far_as_it_holds(position) | reopened,
                closure_is_news=is_news or closes_a_dose(last, position),
            ),
            tuple(deviation_flags(departures)),
            frozenset(code for code, causes in raised.items() if causes),
        )


def _those(history: History, numbers: set[int], has_the_cause: Callable[[Cohort], object]) -> dict[int, Cohort]:
    cohorts = {number: history.cohort(number) for number in sorted(numbers) if not history.entries[number - 1].voided}
    return {number: cohort for number, cohort in cohorts.items() if has_the_cause(cohort)}


def _findings(history: History, raised: set[tuple[str, int]]) -> dict[Finding, dict[int, Cohort]]:
    return {
        finding: _those(
            history,
            {number for code, number in raised if code == finding.code},
            partial(finding.names_in, protocol=history.protocol),
        )
        for finding in FINDINGS
    }


def _unconfirmed_flags(history: History, numbers: tuple[int, ...]) -> list[SafetyFlag]:
    if not numbers:
        return []
    stored = listed([f"cohort {n} as {history.protocol.dose(history.cohort(n).dose_level)}" for n in numbers])
    message = (
        f"An amendment has shifted the levels, and a dose was then given by its level alone. That stored {stored}. "
        "Check what was really given, and confirm or correct it by its amount."
    )
    return [SafetyFlag(code="dose_unconfirmed", overrode=False, message=message)]
