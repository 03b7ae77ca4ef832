"""Finds the designs: the built-in ones, and plug-ins under the entry-point group `doseward.designs`."""

import json
import pkgutil
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache, lru_cache
from importlib import import_module, metadata
from inspect import isabstract
from typing import Any

from app.core import designs
from app.core.design import Design, Setting
from app.core.faults import invalid, parse

ENTRY_POINT_GROUP = "doseward.designs"

DesignClass = type[Design[Any]]


class Registry:
    def __init__(self) -> None:
        self._by_name: dict[str, DesignClass] = {}
        self.load_failures: list[str] = []
        """Why a plug-in was left out. One broken package must not stop the trials that do not use it."""

    def __iter__(self) -> Iterator[DesignClass]:
        return (design for name, design in sorted(self._by_name.items()) if name == design.name)

    def add(self, design: DesignClass) -> None:
        if not (isinstance(design, type) and issubclass(design, Design)) or isabstract(design):
            raise TypeError("it is not a complete subclass of Design")
        if not getattr(design, "title", None):
            raise TypeError("it has no title")
        # These stand beside the parameters in requests.
        for reserved in {"name", "label", "safety"} & set(design.parameter_model.model_fields):
            raise TypeError(f"a parameter cannot be called {reserved!r}")
        if not isinstance(getattr(design, "name", None), str):
            raise TypeError("it has no name")
        names = (design.name, *design.aliases)
        for name in names:
            if not re.fullmatch(r"[a-z0-9_]{1,64}", name):
                raise ValueError(f"the name {name!r} is not lower-case letters, digits and underscores")
            if self._by_name.get(name, design) is not design:
                raise ValueError(f"the name {name!r} is taken")
        self._by_name.update(dict.fromkeys(names, design))

    @contextmanager
    def including(self, design: DesignClass) -> Iterator[None]:
        """Know a design for a while, to try it without installing it."""
        before = dict(self._by_name)
        self.add(design)
        try:
            yield
        finally:
            self._by_name = before

    def get(self, name: str) -> DesignClass | None:
        return self._by_name.get(name)

    def find(self, name: str) -> DesignClass:
        if name not in self._by_name:
            known = ", ".join(sorted(self._by_name))
            raise invalid("name", f"Unknown design {name!r}. The known designs are: {known}.")
        return self._by_name[name]


@cache
def registry() -> Registry:
    found = Registry()
    for module_info in pkgutil.iter_modules(designs.__path__):
        module = import_module(f"{designs.__name__}.{module_info.name}")
        for value in vars(module).values():
            if isinstance(value, type) and issubclass(value, Design) and value.__module__ == module.__name__:
                found.add(value)
    for entry_point in sorted(metadata.entry_points(group=ENTRY_POINT_GROUP), key=lambda point: point.value):
        try:
            found.add(entry_point.load())
        except (Exception, SystemExit) as error:
            found.load_failures.append(f"The design plug-in {entry_point.value} was not loaded: {error}")
    return found


def build_design(name: str, parameters: Mapping[str, Any], setting: Setting) -> Design[Any]:
    """The design for these parameters. Instances are kept, because they tabulate as they go."""
    design = registry().find(name)
    # Parsed first, because what a caller passes need not be JSON.
    return _build(design, parse(design.parameter_model, parameters).model_dump_json(exclude_unset=True), setting)


@lru_cache(maxsize=256)
def _build(design: DesignClass, parameters: str, setting: Setting) -> Design[Any]:
    return design(parse(design.parameter_model, json.loads(parameters)), setting)
