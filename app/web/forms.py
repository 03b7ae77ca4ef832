"""What was typed into a form, and the errors that belong beside its fields."""

import hashlib
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from app.core.faults import Fault, InvalidInput, Path
from app.core.wording import number
from app.http.statuses import status_of
from app.services.errors import NotFound, Refusal, Stale
from app.services.retries import Terms

_NOT_CONTENT = ("csrf", "password", "confirmed", "request")
_NUMBER = re.compile(r"[+-]?([0-9]{1,18}\.?[0-9]{0,30}|\.[0-9]{1,30})([eE][+-]?[0-9]{1,3})?")


def as_number(text: str) -> Any:
    """Anything else stays text, for the model to refuse by name. `0,3` and `1,000` are not guessed at."""
    return float(text) if _NUMBER.fullmatch(text) else text


def as_numbers(text: str) -> list[Any]:
    if re.search(r"\d,\d", text) and re.search(r",\s|;|\d\s+\d", text):
        raise ValueError("Write decimals with a point, and put the same separator between all the numbers.")
    return [as_number(word) for word in re.split(r"[\s,;]+", text) if word]


def as_text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else number(value) if isinstance(value, float) else str(value)


def without_blanks(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


class Form:
    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        self.values = {name: as_text(value) for name, value in (values or {}).items()}
        self.errors: dict[str, list[str]] = {}
        """By field. Those that belong to none are under the empty name."""
        self.status = 200
        self.is_stale = False

    def __getitem__(self, name: str) -> str:
        return self.values.get(name, "")

    def text(self, name: str) -> str | None:
        return self[name].strip() or None

    def has_any(self, *prefixes: str) -> bool:
        """Whether an input under one of them is filled or marked, and so must not be folded out of sight."""
        return any(name.startswith(prefixes) for name in (*self.errors, *filter(self.text, self.values)))

    def number(self, name: str) -> Any:
        return as_number(text) if (text := self.text(name)) else None

    def switch(self, name: str) -> bool | None:
        return {"yes": True, "no": False}.get(self[name])

    def read(self, name: str, convert: Callable[[str], Any]) -> Any:
        """None if it is blank. Raises InvalidInput against the field if `convert` raises ValueError."""
        try:
            return convert(text) if (text := self.text(name)) else None
        except ValueError as error:
            raise InvalidInput(Fault((name,), str(error))) from None

    @property
    def digest(self) -> str:
        """Of what was typed."""
        typed = {name: value for name, value in self.values.items() if value and name not in _NOT_CONTENT}
        return hashlib.sha256(json.dumps(typed, sort_keys=True).encode()).hexdigest()

    @property
    def terms(self) -> Terms:
        """The trial's revision when the form was shown, and a key that makes a second click harmless."""
        revisions = {int(self["revision"])} if re.fullmatch("[0-9]{1,9}", self["revision"]) else set()
        return Terms(revisions, key=f"{self['request']} {self.digest}" if self["request"] else None)

    def blame(self, faults: Iterable[Fault], rename: Callable[[Path], Path] = tuple) -> None:
        """Each fault goes to the most specific field that its path leads through."""
        for fault in faults:
            path = rename(fault.path)
            names = (".".join(map(str, path[:length])) for length in range(len(path), 0, -1))
            name = next((name for name in names if name in self.values), "")
            place = [f"item {part + 1}" if isinstance(part, int) else part for part in path[name.count(".") + 1 :]]
            where = f"{', '.join(place).capitalize()}: " if name and place else ""
            self.errors.setdefault(name, []).append(where + fault.detail)

    @contextmanager
    def showing_errors(self, rename: Callable[[Path], Path] = tuple) -> Iterator[None]:
        """A refusal ends the block, and the page is then shown again with what was typed."""
        try:
            yield
        except InvalidInput as error:
            self.status = 422
            self.blame(error.faults, rename)
        except NotFound:
            raise
        except Stale as refusal:
            self.status, self.is_stale = status_of(refusal), True
            self.values.pop("revision", None)
            self.errors[""] = [
                "Someone changed the trial while this form was open. Check the trial, then send it again."
            ]
        except Refusal as refusal:
            self.status = status_of(refusal)
            path = ("password",) if refusal.code == "wrong_password" else ()
            self.blame(refusal.faults or [Fault(path, refusal.detail)], rename)
