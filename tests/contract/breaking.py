"""Finds the changes between two OpenAPI documents that can break a client of the older one.

A request may only come to accept more. An answer may gain fields and enum values, and must keep the rest.
"""

import math
from itertools import zip_longest

_BOUNDS = {
    "value": ("minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum"),
    "length": ("minLength", "maxLength", None, None),
    "number of items": ("minItems", "maxItems", None, None),
    "number of fields": ("minProperties", "maxProperties", None, None),
}
_COMPARED = {
    *("$ref", "anyOf", "oneOf", "type", "format", "pattern", "enum", "const", "default"),
    *("properties", "required", "additionalProperties", "items", "prefixItems", "propertyNames"),
    *(keyword for keywords in _BOUNDS.values() for keyword in keywords if keyword),
}
KEYWORDS = _COMPARED | {"title", "description", "examples", "discriminator", "writeOnly"}
"""A change under any other keyword would go unseen."""


def operations(document):
    return {
        f"{method.upper()} {path}": operation
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
    }


def breaking_changes(old, new):
    found, now = [], operations(new)
    requests, answers = _Requests(old, new), _Answers(old, new)
    for route, before in operations(old).items():
        if (after := now.get(route)) is None:
            found.append(f"{route}: the route was removed")
            continue
        if before["operationId"] != after["operationId"]:
            found.append(f"{route}: the operationId changed")
        if after.get("security") and after["security"] != before.get("security"):
            found.append(f"{route}: it needs other credentials")
        found += _parameters(before, after, route, requests)
        found += _body(before.get("requestBody", {}), after.get("requestBody", {}), f"{route} body", requests)
        found += _responses(before["responses"], after["responses"], route, answers)
    # Generated clients name their classes after the schemas.
    gone = old["components"]["schemas"].keys() - new["components"]["schemas"].keys()
    return found + [f"{name}: the schema was removed or renamed" for name in sorted(gone)]


def _parameters(before, after, route, requests):
    old, new = ({(each["in"], each["name"]): each for each in side.get("parameters", ())} for side in (before, after))
    for key in old | new:
        where = f"{route} {key[1]}"
        if key not in new:
            yield f"{where}: the parameter was removed"
            continue
        if new[key].get("required") and not old.get(key, {}).get("required"):
            yield f"{where}: it is newly required"
        if key in old:
            yield from requests.compare(old[key]["schema"], new[key]["schema"], where)


def _body(before, after, where, requests):
    if after.get("required") and not before.get("required"):
        yield f"{where}: it is newly required"
    yield from _content(before, after, where, requests)


def _responses(before, after, route, answers):
    for status, answer in before.items():
        where = f"{route} {status}"
        if status in after:
            yield from _content(answer, after[status], where, answers)
            for name in answer.get("headers", {}).keys() - after[status].get("headers", {}).keys():
                yield f"{where}: the header {name} was removed"
        elif status.startswith("2"):
            yield f"{where}: the status was removed"


def _content(before, after, where, schemas):
    for media_type, content in before.get("content", {}).items():
        if media_type in after.get("content", {}):
            yield from schemas.compare(content["schema"], after["content"][media_type]["schema"], where)
        else:
            yield f"{where}: {media_type} was removed"


def _alternatives(schema, document):
    if "$ref" in schema:
        return _alternatives(document["components"]["schemas"][schema["$ref"].rpartition("/")[2]], document)
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return [each for option in options for each in _alternatives(option, document)]
    return [schema]


def _values(schema):
    return [schema["const"]] if "const" in schema else schema.get("enum")


def _fits(inner, outer):
    """Whether every value of the one's type is of the other's."""
    return outer.get("type") in (None, inner.get("type")) or (inner.get("type"), outer["type"]) == ("integer", "number")


def _design(schema):
    """The names that pick this alternative from a union of designs."""
    return set(_values(schema.get("properties", {}).get("name", {})) or ())


def _same_design(one, other):
    return not _design(one) or not _design(other) or bool(_design(one) & _design(other))


def _range(schema, low, high, above, below):
    """Each end as a pair, so that an open end sorts inside a closed one."""
    floor = 0 if above is None else -math.inf
    return (
        max((schema.get(low, floor), 0), (schema.get(above, -math.inf), 1)),
        min((schema.get(high, math.inf), 0), (schema.get(below, math.inf), -1)),
    )


class _Schemas:
    def __init__(self, old, new):
        self.old, self.new, self._open = old, new, set()

    def compare(self, old, new, where):
        pair = (id(old), id(new))
        if pair in self._open:  # A pathway holds pathways.
            return []
        self._open.add(pair)
        found = list(self._unions(old, new, where))
        self._open.remove(pair)
        return found

    def _closest(self, pairs, where):
        return min((list(self._one(old, new, where)) for old, new in pairs), key=len)

    def _one(self, old, new, where):
        for name, field in old.get("properties", {}).items():
            if name in new.get("properties", {}):
                yield from self.compare(field, new["properties"][name], f"{where}/{name}")
            else:
                yield f"{where}/{name}: the field was removed"
        for index, pair in enumerate(zip_longest(*(side.get("prefixItems", ()) for side in (old, new)), fillvalue={})):
            yield from self.compare(*pair, f"{where}/{index}")
        for keyword in ("items", "additionalProperties", "propertyNames"):
            parts = [side.get(keyword, True) for side in (old, new)]
            if False not in parts and parts != [True, True]:
                yield from self.compare(*({} if part is True else part for part in parts), f"{where}/*")


class _Requests(_Schemas):
    def _unions(self, old, new, where):
        if old.get("default") is not None and old["default"] != new.get("default"):
            yield f"{where}: the default changed"
        now = _alternatives(new, self.new)
        for before in _alternatives(old, self.old):
            if pairs := [(before, after) for after in now if _fits(before, after) and _same_design(before, after)]:
                yield from self._closest(pairs, where)
            else:
                yield f"{where}: {' or '.join(sorted(_design(before))) or before.get('type')} is no longer accepted"

    def _one(self, old, new, where):
        yield from super()._one(old, new, where)
        for name in sorted(set(new.get("required", ())) - set(old.get("required", ()))):
            yield f"{where}/{name}: it is newly required"
        if (allowed := _values(new)) is not None:
            for value in _values(old) or ["any other value"]:
                if value not in allowed:
                    yield f"{where}: {value} is no longer accepted"
        for what, keywords in _BOUNDS.items():
            (old_low, old_high), (new_low, new_high) = _range(old, *keywords), _range(new, *keywords)
            if new_low > old_low or new_high < old_high:
                yield f"{where}: the bounds on its {what} narrowed"
        for keyword in ("pattern", "format"):
            if new.get(keyword) not in (None, old.get(keyword)):
                yield f"{where}: the {keyword} changed"
        if new.get("additionalProperties") is False and old.get("additionalProperties") is not False:
            yield f"{where}: other fields are no longer accepted"


class _Answers(_Schemas):
    def _unions(self, old, new, where):
        earlier = _alternatives(old, self.old)
        for after in _alternatives(new, self.new):
            if not (typed := [before for before in earlier if _fits(after, before)]):
                yield f"{where}: the type changed, and may now be {after.get('type', 'anything')}"
            # A new design has no earlier form, and is no more breaking than a new enum value.
            elif pairs := [(before, after) for before in typed if _same_design(before, after)]:
                yield from self._closest(pairs, where)

    def _one(self, old, new, where):
        yield from super()._one(old, new, where)
        for name in old.get("required", ()):
            if name in new.get("properties", {}) and name not in new.get("required", ()):
                yield f"{where}/{name}: it became optional"
        if old.get("format") not in (None, new.get("format")):
            yield f"{where}: the format changed"
