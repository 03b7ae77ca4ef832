"""An audit trail for an inspector's file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from app.core.wording import counted
from app.reports.pdf import Document

MAX_EVENTS = 500
_MAX_CHARACTERS = 300_000
_MAX_VALUE = 6_000
_MAX_FINDINGS = 50

Mark = Literal["", "altered", "unverified", "older"]
MARKS: dict[Mark, str] = {
    "altered": "Fails verification",
    "unverified": "After the failure: not verified",
    "older": "Older rules: not reproduced",
}


@dataclass(frozen=True)
class Entry:
    sequence: int
    time: str
    actor: str
    summary: str
    before: str
    after: str
    reason: str
    hash: str
    mark: Mark
    decision: int | None
    """The sequence of the decision that it made."""


@dataclass(frozen=True)
class Finding:
    tone: Literal["good", "warn", "bad"]
    heading: str
    lines: Sequence[str]


@dataclass(frozen=True)
class Trail:
    name: str
    title: str | None
    findings: Sequence[Finding]
    """The verification's, which is always of the whole log."""
    head: str | None
    """The hash of the last event that passed."""
    passed: int
    length: int
    terms: Sequence[str]
    """The filter, in words."""
    matching: Sequence[int]
    entries: Sequence[Entry]
    """Some of those that match, newest first."""
    actors: Sequence[str]


def audit_trail_pdf(trail: Trail, printed: str) -> bytes:
    """`printed` says when, by whom and with what."""
    is_valid = all(finding.tone != "bad" for finding in trail.findings)
    footer = f"{trail.name}: audit trail{', filtered' if trail.terms else ''}. Head {trail.head or 'none'}"
    document = Document("Audit trail", trail.name, trail.title, footer, "" if is_valid else "THE LOG DOES NOT VERIFY.")
    document.paragraph(printed, muted=True)
    if any(entry.decision is not None for entry in trail.entries):
        document.paragraph("This is a history, and its decisions may be superseded. Do not dose from it.")
    for finding in trail.findings:
        tone = {"good": "escalate", "warn": "stay", "bad": "exclude"}[finding.tone]
        document.callout(finding.heading, _clipped(finding.lines[0]), tone)
        if rest := finding.lines[1:]:
            more = [f"And {len(rest) - _MAX_FINDINGS} more, which the page lists."] * (len(rest) > _MAX_FINDINGS)
            document.bullets([*map(_clipped, rest[:_MAX_FINDINGS]), *more])
    if trail.head:
        which = "the last" if trail.passed == trail.length else "the last that passed"
        document.paragraph(f"Head, the hash of event {trail.passed}, {which}:\n{trail.head}")

    shown = list(_within_bounds(trail.entries))[::-1]
    document.heading("What this holds")
    document.bullets([*(trail.terms or ["No filter."]), *_extent(trail, [entry.sequence for entry, _ in shown])])
    for entry, lines in shown:
        document.heading(f"{entry.sequence}. {entry.summary[:300]}")
        document.paragraph(f"{entry.time}, by {entry.actor[:300]}. Hash {entry.hash[:16]}", muted=True)
        if entry.mark == "altered":
            document.callout(
                MARKS[entry.mark], "Treat the record as altered here. The first page has the cause.", "exclude"
            )
        elif entry.mark == "older":
            document.callout(MARKS[entry.mark], "The first page has the difference, and how to check it.", "stay")
        elif entry.mark:
            document.paragraph(f"{MARKS[entry.mark]}.")
        if lines:
            document.bullets(lines)
    return document.pdf()


def _extent(trail: Trail, shown: Sequence[int]) -> Iterator[str]:
    yield f"{len(trail.matching)} of the log's {counted(trail.length, 'event')} match. All of the log was checked."
    if len(shown) == len(trail.matching):
        yield from ["All that match follow, oldest first."] * bool(shown)
        return
    span = f", from event {shown[0]} to event {shown[-1]}, oldest first" if shown else ""
    yield f"INCOMPLETE: this holds {len(shown)} of them{span}. The CSV export holds every event."
    if shown and trail.matching[0] < shown[0]:
        yield f"For the earlier ones, make another PDF with “Up to event” set to {shown[0] - 1}."


def _within_bounds(entries: Sequence[Entry]) -> Iterator[tuple[Entry, list[str]]]:
    room = _MAX_CHARACTERS
    for entry in entries[:MAX_EVENTS]:
        lines = list(_values(entry))
        # A line break takes about as much paper as a full line.
        room -= sum(len(line) + 80 * line.count("\n") for line in lines)
        yield entry, lines
        if room <= 0:
            return


def _values(entry: Entry) -> Iterator[str]:
    if entry.before:
        # Lines that stayed would bury the one that changed, or push it past the clipping.
        old, new = entry.before.split("\n"), entry.after.split("\n")
        same = (set(old[1:]) & set(new[1:])) if set(old) != set(new) else set()
        for label, lines in (("Before", old), ("After", new)):
            yield f"{label}: " + (_clipped("\n".join(line for line in lines if line not in same)) or "Nothing")
        if same:
            yield f"Left out: {counted(len(same), 'line')} that did not change."
    elif entry.after:
        yield _clipped(entry.after)
    if entry.reason:
        yield f"Reason: {_clipped(entry.reason)}"


def _clipped(text: str) -> str:
    rest = len(text) - _MAX_VALUE
    return text if rest <= 0 else f"{text[:_MAX_VALUE]} [{rest} more characters are in the CSV export]"
