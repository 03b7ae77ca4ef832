"""Writes a document's blocks as a Word file, in Word's own styles, so that a protocol's template restyles them."""

import io
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Length, Mm, Pt, RGBColor

Block = dict[str, Any]

_WIDTH_MM, _TALLEST_MM = 170, 225
_LONGEST_PROPERTY = 255
_ROWS_KEPT_TOGETHER = 16
_FILLS = {
    "escalate": "DFF1EE",
    "start": "DFF1EE",
    "stay": "FDF3D9",
    "deescalate": "FDE4D4",
    "exclude": "F6D3D0",
    "wait": "E8ECF6",
}


def _element(tag: str, **attributes: str) -> Any:
    return OxmlElement(f"w:{tag}", {qn(f"w:{name}"): value for name, value in attributes.items()})


def _widths(table: Block) -> list[Length]:
    """By each column's longest text, except that running text takes what is left."""
    columns = zip(table["header"], *([cell["text"] for cell in row] for row in table["rows"]), strict=True)
    needs = [min(max(3, *map(len, cells), *map(len, heading.split())), 24) + 2 for heading, *cells in columns]
    if table["wraps"]:
        needs[-1] = max(needs[-1], 90 - sum(needs[:-1]))
    elif not table["is_grid"]:
        needs = [max(need, 12) for need in needs]
    return [Mm(_WIDTH_MM * need / sum(needs)) for need in needs]


class WordFile:
    """`picture` draws a chart or a flowchart as a PNG."""

    def __init__(self, about: dict[str, str], picture: Callable[[Block], bytes]) -> None:
        self._file: Any = docx.Document()
        self._picture = picture
        self._set_styles()
        self._set_page(about)
        properties = self._file.core_properties
        properties.title = f"{about['kind']}: {about['title']}"[:_LONGEST_PROPERTY]
        properties.author = properties.last_modified_by = "Doseward"
        properties.comments = ""
        properties.created = properties.modified = datetime.now(UTC)
        self._file.add_paragraph(f"{about['kind']}: {about['title']}", "Title")
        if about["subtitle"]:
            self._file.add_paragraph(about["subtitle"], "Subtitle")

    def _set_styles(self) -> None:
        styles = self._file.styles
        styles["Normal"].font.name, styles["Normal"].font.size = "Arial", Pt(10)
        styles["Normal"].paragraph_format.space_after = Pt(6)
        styles["Normal"].paragraph_format.line_spacing = 1.05
        styles["Title"].font.size = Pt(20)
        styles["Caption"].paragraph_format.keep_with_next = True
        styles["Caption"].paragraph_format.space_before = Pt(10)
        for name in ("Formula", "Rule", "Table Text", "Legend"):
            styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
        styles["Formula"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.CENTER
        styles["Formula"].font.name = "Times New Roman"
        styles["Formula"].font.size = Pt(11)
        styles["Rule"].paragraph_format.left_indent = Mm(9)
        styles["Rule"].paragraph_format.first_line_indent = Mm(-9)
        styles["Table Text"].font.size = styles["Legend"].font.size = Pt(8)
        styles["Table Text"].paragraph_format.space_after = styles["Table Text"].paragraph_format.space_before = Pt(1)
        styles["Legend"].paragraph_format.space_before = Pt(4)
        styles["Footer"].font.size = Pt(8)

    def _set_page(self, about: dict[str, str]) -> None:
        section = self._file.sections[0]
        section.page_width, section.page_height = Mm(210), Mm(297)
        section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = Mm(20)
        header, footer = section.header.paragraphs[0], section.footer.paragraphs[0]
        header.alignment = WD_ALIGN_PARAGRAPH.CENTER
        stamp = header.add_run(about["stamp"])
        stamp.bold, stamp.font.color.rgb = True, RGBColor.from_string("B3261E")
        footer.add_run(f"{about['footer']} Page ")
        footer._p.append(_element("fldSimple", instr="PAGE"))

    def add(self, block: Block) -> None:
        paragraph = self._file.add_paragraph
        match block["kind"]:
            case "heading":
                self._file.add_heading(block["text"], block["level"])
            case "paragraph":
                paragraph(block["text"])
            case "formula":
                paragraph(block["text"], "Formula")
            case "bullets":
                for item in block["items"]:
                    paragraph(item, "List Bullet")
            case "numbered":
                # The text refers to these numbers, so a protocol's own lists must not renumber them.
                for number, item in enumerate(block["items"], block["first"]):
                    paragraph(f"{number}.\t{item}", "Rule")
            case "callout":
                paragraph().add_run(block["title"]).bold = True
                paragraph(block["text"])
            case "table":
                self._add_table(block)
            case "charts":
                self._add_picture(block, "; ".join(chart["caption"] for chart in block["charts"]))
            case "flowchart":
                steps = (step["text"] + f" If so: {step['exit']}" * bool(step["exit"]) for step in block["steps"])
                self._add_picture(block, " ".join(steps))
            case kind:
                raise ValueError(f"No Word form for a block of the kind {kind!r}.")

    def _add_picture(self, block: Block, in_words: str) -> None:
        shape = self._file.add_picture(io.BytesIO(self._picture(block)), width=Mm(_WIDTH_MM))
        if shape.height > Mm(_TALLEST_MM):
            shape.width, shape.height = shape.width * Mm(_TALLEST_MM) // shape.height, Mm(_TALLEST_MM)
        shape._inline.docPr.set("descr", in_words)

    def _add_table(self, block: Block) -> None:
        self._file.add_paragraph(block["caption"], "Caption")
        table, widths = self._file.add_table(0, len(block["header"]), "Table Grid"), _widths(block)
        table.autofit = False
        margins = _element("tblCellMar")
        margins.extend(_element(side, w="50", type="dxa") for side in ("left", "right"))
        table._tbl.tblPr.find(qn("w:tblLook")).addprevious(margins)
        for column, width in zip(table.columns, widths, strict=True):
            column.width = width
        header = [{"text": words, "tone": "", "marked": False, "note": ""} for words in block["header"]]
        rows, style = [header, *block["rows"]], self._file.styles["Table Text"].style_id
        for index, cells in enumerate(rows):
            row = table.add_row()
            row._tr.get_or_add_trPr().extend(map(_element, ["cantSplit", *["tblHeader"] * (index == 0)]))
            is_kept = index == 0 or (index < len(rows) - 1 and len(rows) <= _ROWS_KEPT_TOGETHER)
            for place, (cell, content) in enumerate(zip(row.cells, cells, strict=True)):
                paragraph = cell.paragraphs[0]
                paragraph._p.style = style  # By id: a search by name for each cell takes seconds.
                paragraph.paragraph_format.keep_with_next = is_kept
                if block["is_grid"] and place:
                    paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
                _fill(cell, content, is_heading=not (index and place))
        self._file.add_paragraph(block["legend"], "Legend")

    def saved(self) -> bytes:
        output = io.BytesIO()
        self._file.save(output)
        return output.getvalue()


def _fill(cell: Any, content: Block, *, is_heading: bool) -> None:
    run = cell.paragraphs[0].add_run(content["text"])
    run.bold = is_heading or content["marked"] or None
    if content["marked"]:
        run._r.get_or_add_rPr().append(_element("bdr", val="single", sz="8", space="1", color="auto"))
    if content["note"]:
        cell.paragraphs[0].add_run(f"\n{content['note']}").font.size = Pt(7)
    if fill := _FILLS.get(content["tone"]):
        cell._tc.get_or_add_tcPr().append(_element("shd", val="clear", color="auto", fill=fill))
