"""Lays out a document with Typst. All text goes in as data, so none of it can be read as markup."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from app.reports.tables import Table

_TEMPLATE = Path(__file__).with_name("document.typ")


class Document:
    def __init__(self, kind: str, title: str, subtitle: str | None, footer: str, stamp: str = "") -> None:
        self._about = {"kind": kind, "title": title, "subtitle": subtitle or "", "footer": footer, "stamp": stamp}
        self._blocks: list[dict[str, Any]] = []

    def heading(self, text: str) -> None:
        self._blocks.append({"kind": "heading", "text": text})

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
        import typst

        # The charts' font comes with Matplotlib. The system's fonts stand in for scripts that it lacks.
        matplotlib = find_spec("matplotlib")
        assert matplotlib is not None
        fonts = Path(str(matplotlib.origin)).parent / "mpl-data" / "fonts" / "ttf"
        content = json.dumps({**self._about, "blocks": self._blocks})
        output = typst.compile(_TEMPLATE, font_paths=[fonts], sys_inputs={"document": content})
        assert isinstance(output, bytes)
        return output
