"""The doubts that an import leaves open. A file that lacks one may only be older than the one that had it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from app.core.subjects import subject_key
from app.edc.mapping import FieldMapping
from app.edc.reading.words import folded
from app.edc.records import Finding, Listing
from app.trial.doubts import Doubt, fingerprint
from app.trial.gate.facts import Patient


@dataclass(frozen=True)
class Comparison:
    listing: Listing
    mapping: FieldMapping
    source: str
    """The fingerprint of its bytes and its cut-off."""
    sequence: int
    """Of the decision in force. A doubt that returns has another id, so no old settlement can be repeated on it."""
    is_stale: bool
    is_vouched_for: bool
    """It is known to be newer than all that came before, or comes with a reason and is not known to be older."""

    def could_show(self, doubt: Doubt, subject: str) -> bool:
        listing = self.listing
        present = set(map(folded, (*listing.columns.values(), *(each.name for each in listing.unread))))
        is_listed = any(subject_key(each.id) == subject_key(subject) for each in listing.records)
        return not listing.changes_only and is_listed and present.issuperset(map(folded, doubt.columns))

    def ends(self, doubt: Doubt, subject: str | None) -> bool:
        """Given that it does not show the doubt again."""
        listing, mapping = self.listing, self.mapping
        if not doubt.holds:
            return not listing.changes_only
        if doubt.source == self.source and subject and self.could_show(doubt, subject):
            return True  # The very file that raised it is now read better.
        if doubt.kind == "death":
            return False
        rests_on, read = (
            set(map(folded, doubt.columns)),
            set(map(folded, (*listing.columns.values(), listing.file_id or ""))),
        )
        if rests_on and rests_on <= read.union(map(folded, (*mapping.ignore, *mapping.where))):
            return True
        return self.is_vouched_for and (self.could_show(doubt, subject) if subject else not listing.changes_only)


def lapsed_settlements(settlements: Iterable[Doubt], comparison: Comparison) -> list[str]:
    """The evidence that the source has ceased to show. Should it come back, it is news."""
    shown = {each.evidence for each in comparison.listing.findings}
    return [
        evidence
        for doubt in settlements
        for subject, evidence in doubt.evidence.items()
        if doubt.columns and evidence not in shown and comparison.could_show(doubt, subject)
    ]


def open_doubts(
    earlier: Iterable[Doubt],
    findings: Sequence[Finding],
    settlements: Sequence[Doubt],
    patients: Mapping[str, Patient],
    comparison: Comparison,
) -> list[Doubt]:
    """`patients` are by key, as the import leaves them."""
    settled = {mark for each in settlements for mark in (each.id, *each.evidence.values())}
    fresh = {
        (each.kind, subject_key(each.subject)): each
        for each in sorted(findings, key=lambda each: each.holds)
        if each.subject and each.evidence not in settled
    }
    of_the_source = [_of_the_source(each) for each in findings if not each.subject]
    shown = {each.id for each in of_the_source}

    def stands(doubt: Doubt, subject: str) -> bool:
        if (found := fresh.get(key := (doubt.kind, subject_key(subject)))) is None:
            return not comparison.ends(doubt, subject)
        is_weaker = doubt.holds and (comparison.is_stale or not found.holds)
        if is_weaker or (doubt.holds, doubt.evidence[subject]) == (found.holds, found.evidence):
            return bool(fresh.pop(key))
        return False

    kept = [
        doubt.only_for([each for each in doubt.evidence if stands(doubt, each)])
        for doubt in earlier
        if doubt.evidence or doubt.id in shown or not comparison.ends(doubt, None)
    ]
    made = [
        *filter(None, kept),
        *_grouped(fresh.values(), comparison),
        *(each for each in of_the_source if each.id not in settled),
    ]
    return list(filter(None, (each.beside(patients) for each in {each.id: each for each in made}.values())))


def _of_the_source(finding: Finding) -> Doubt:
    doubt = Doubt.of_the_source(finding.kind, _printable(finding.words), holds=finding.holds)
    return doubt.model_copy(update={"columns": finding.columns})


def _grouped(findings: Iterable[Finding], comparison: Comparison) -> Iterable[Doubt]:
    groups: dict[object, list[Finding]] = {}
    for each in findings:
        groups.setdefault((each._replace(subject="", evidence=""), each.stands_alone and each.subject), []).append(each)
    for first, *others in groups.values():
        evidence = {_printable(each.subject): each.evidence for each in (first, *others)}
        yield Doubt(
            id=fingerprint(first.kind, first.holds, sorted(evidence.values()), comparison.sequence),
            kind=first.kind,
            holds=first.holds,
            finding=_printable(first.words),
            evidence=evidence,
            source=comparison.source,
            columns=tuple(_printable(each[:300]) for each in first.columns),
        )


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, text))
