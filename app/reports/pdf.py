"""A document, laid out by Typst or written for Word. All text goes in as data, so none can be read as markup."""

import json
import re
from collections.abc import Iterable
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal, NamedTuple

from app.reports.tables import Table

_TEMPLATE = Path(__file__).with_name("document.typ")
# What XML cannot hold, and the marks that would turn the rest of a paragraph around.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


class Step(NamedTuple):
    """Of a flowchart. With an `exit` it is a question, whose yes leads there and whose no leads to the next step."""

    text: str
    exit: str = ""
    tone: str = ""


class Document:
    def __init__(self, kind: str, title: str, subtitle: str | None, footer: str, stamp: str = "") -> None:
        self._about = {"kind": kind, "title": title, "subtitle": subtitle or "", "footer": footer, "stamp": stamp}
        self._blocks: list[dict[str, Any]] = []

    def heading(self, text: str, level: int = 1) -> None:
        self._blocks.append({"kind": "heading", "text": text, "level": level})

    def formula(self, text: str) -> None:
        self._blocks.append({"kind": "formula", "text": text})

    def numbered(self, items: Iterable[str], first: int = 1) -> None:
        self._blocks.append({"kind": "numbered", "items": list(items), "first": first})

    def flowchart(self, steps: Iterable[Step]) -> None:
        self._blocks.append({"kind": "flowchart", "steps": [step._asdict() for step in steps]})

    def paragraph(self, text: str, *, muted: bool = False) -> None:
        self._blocks.append({"kind": "paragraph", "text": text, "muted": muted})

    def bullets(self, items: Iterable[str]) -> None:
        self._blocks.append({"kind": "bullets", "items": list(items)})

    def callout(self, title: str, text: str, tone: str) -> None:
        self._blocks.append({"kind": "callout", "title": title, "text": text, "tone": tone})

    def charts(self, *charts: tuple[str, str]) -> None:
        """Side by side; each a caption and its SVG."""
        self._blocks.append(
            {
                "kind": "charts",
                "is_wide": False,
                "charts": [{"caption": caption, "svg": svg} for caption, svg in charts],
            }
        )

    def wide_chart(self, caption: str, svg: str) -> None:
        self._blocks.append({"kind": "charts", "is_wide": True, "charts": [{"caption": caption, "svg": svg}]})

    def table(self, table: Table | None) -> None:
        if table is not None:
            self._blocks.append({"kind": "table", **asdict(table)})

    def pdf(self) -> bytes:
        return _typeset({**self._about, "blocks": self._blocks, "is_picture": False}, "pdf")

    def docx(self) -> bytes:
        from app.reports.docx_writer import WordFile

        def picture(block: dict[str, Any]) -> bytes:
            return _typeset({**self._about, "blocks": [block], "is_picture": True}, "png")

        file = WordFile(json.loads(_printable(self._about)), picture)
        for block in json.loads(_printable(self._blocks)):
            file.add(block)
        return file.saved()


def _printable(content: object) -> str:
    """As JSON."""

    def cleaned(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: cleaned(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [cleaned(item) for item in value]
        return _UNPRINTABLE.sub("\N{REPLACEMENT CHARACTER}", value) if isinstance(value, str) else value

    return json.dumps(cleaned(content))


def _typeset(content: dict[str, Any], form: Literal["pdf", "png"]) -> bytes:
    import typst

    # The charts' font comes with Matplotlib. The system's fonts stand in for scripts that it lacks.
    matplotlib = find_spec("matplotlib")
    assert matplotlib is not None
    fonts = Path(str(matplotlib.origin)).parent / "mpl-data" / "fonts" / "ttf"
    inputs = {"document": _printable(content)}
    output = typst.compile(_TEMPLATE, font_paths=[fonts], sys_inputs=inputs, format=form, ppi=200)
    assert isinstance(output, bytes)
    return output
