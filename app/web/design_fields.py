"""A form's fields for a design, made from its JSON Schema, so that a plug-in needs no form of its own."""

import json
import re
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

from app.core.doses import Dose
from app.core.faults import InvalidInput
from app.core.registry import DesignClass
from app.services.json_input import read_json
from app.web.forms import as_number, as_numbers, as_text

Kind = Literal["number", "text", "choice", "switch", "numbers", "dose", "matrix", "rows", "json"]
Schema = dict[str, Any]

NULL = "none"
AS_JSON = "json: "
"""Leads a value that its field's own notation cannot hold."""

_SWITCHES = {"yes": True, "true": True, "no": False, "false": False}


@dataclass(frozen=True)
class DesignField:
    name: str
    description: str
    kind: Kind
    required: bool
    default: Any
    options: tuple[str, ...]
    """The choices, or the columns of rows."""
    null_differs_from_blank: bool = False
    """It may be null, and is not by default."""

    @property
    def label(self) -> str:
        return re.sub(
            r"\b(sd|mtd|dlt)\b", lambda word: word[0].upper(), self.name.replace("_", " ").capitalize(), flags=re.I
        )

    @property
    def choices(self) -> list[tuple[str, str]]:
        return [(option, option.replace("_", " ").capitalize()) for option in self.options]

    @property
    def hint(self) -> str:
        how = {
            "numbers": "Put commas between the numbers.",
            "dose": "An amount and its unit, such as 100 mg.",
            "matrix": "One row a line.",
            "rows": f"One a line, as: {', '.join(self.options)}.",
            "json": "As JSON.",
        }.get(self.kind, "")
        default = f"{self.default:.4g}" if isinstance(self.default, float) else self.write(self.default)
        return " ".join(filter(None, [self.description, how, default and f"Default: {default}."]))

    def read(self, text: str) -> Any:
        """Raises ValueError."""
        lines = [line.strip() for line in text.splitlines() if line.strip()]
        match self.kind:
            case "number":
                return as_number(text)
            case "switch":
                return _SWITCHES.get(text, text)
            case "numbers":
                return as_numbers(text)
            case "matrix":
                return [as_numbers(line) for line in lines]
            case "rows":
                return [self._row(line) for line in lines]
            case "dose":
                if not (match := re.fullmatch(r"([0-9.]+)\s*([^\s0-9.,].*)", text)):
                    raise ValueError("Give an amount and its unit, such as 100 mg.")
                return {"amount": as_number(match[1]), "unit": match[2]}
            case "json":
                try:
                    return read_json(text)
                except InvalidInput as error:
                    raise ValueError(str(error)) from None
        return text

    def read_exactly(self, text: str) -> Any:
        """As `read`, but it can give any value that the API takes."""
        if text.startswith(AS_JSON):
            return replace(self, kind="json").read(text.removeprefix(AS_JSON))
        return None if self.null_differs_from_blank and text.lower() == NULL else self.read(text)

    def _row(self, line: str) -> dict[str, Any]:
        cells = [cell.strip() for cell in re.split("[,;\t]", line)]
        if len(cells) > len(self.options):
            raise ValueError(f"The line {line[:60]!r} has more than {len(self.options)} values.")
        return {
            name: _SWITCHES.get(cell.lower(), as_number(cell))
            for name, cell in zip(self.options, cells, strict=False)
            if cell
        }

    def write(self, value: Any) -> str:
        if value is None:
            return ""
        match self.kind:
            case "numbers":
                return ", ".join(map(as_text, value))
            case "matrix":
                return "\n".join(", ".join(map(as_text, row)) for row in value)
            case "rows":
                return "\n".join(
                    ", ".join(as_text(row.get(name)) for name in self.options).rstrip(", ") for row in value
                )
            case "dose":
                return f"{as_text(value['amount'])} {value['unit']}"
            case "json":
                return json.dumps(value)
        return as_text(value)


def _plain(schema: Schema, definitions: Schema) -> Schema:
    """Without its reference, and without the alternative of null."""
    kinds = [kind for kind in schema.get("anyOf", [schema]) if kind.get("type") != "null"]
    if len(kinds) != 1:
        return {}
    found: Schema = definitions[kinds[0]["$ref"].rpartition("/")[2]] if "$ref" in kinds[0] else kinds[0]
    return found


def _is_number(schema: Schema) -> bool:
    return schema.get("type") in ("number", "integer")


def _kind(schema: Schema, definitions: Schema) -> tuple[Kind, tuple[str, ...]]:
    if schema.get("type") == "string":
        return ("choice", tuple(schema["enum"])) if "enum" in schema else ("text", ())
    if _is_number(schema) or schema.get("type") == "boolean":
        return ("number", ()) if _is_number(schema) else ("switch", ("yes", "no"))
    if schema.get("properties", {}).keys() == Dose.model_fields.keys():
        return "dose", ()
    item = _plain(schema.get("items") or schema.get("prefixItems", [{}])[0], definitions)
    if _is_number(item):
        return "numbers", ()
    if _is_number(_plain(item.get("items", {}), definitions)):
        return "matrix", ()
    columns = {name: _plain(column, definitions) for name, column in item.get("properties", {}).items()}
    if columns and all(column.get("type") not in (None, "array", "object") for column in columns.values()):
        return "rows", tuple(columns)
    return "json", ()


@cache
def design_fields(design: DesignClass) -> tuple[DesignField, ...]:
    schema, fields = design.parameter_model.model_json_schema(), []
    for name, own in schema["properties"].items():
        kind, options = _kind(_plain(own, schema.get("$defs", {})), schema.get("$defs", {}))
        description = " ".join(own.get("description", "").replace("`", "").split())
        required, default = name in schema.get("required", ()), own.get("default")
        has_null = {"type": "null"} in own.get("anyOf", ()) and (required or default is not None)
        fields.append(DesignField(name, description, kind, required, default, options, has_null))
    return tuple(sorted(fields, key=lambda field: not field.required))
