"""A sweep given as Python values, brought to the form that a sweep file has once it is read."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from caws_dist.core.errors import InputError
from caws_dist.policies.registry import choose
from sweeps.yaml_file import MAX_DEPTH, MAX_VALUES, Document

_NAME = "the sweep"


def _is_frame(value: Any) -> bool:
    return hasattr(type(value), "columns")


def parse(spec: Mapping[str, Any]) -> tuple[Document, dict[str, type]]:
    """Scalars become text, and frames stay. A policy's class becomes its name, and is returned under that."""
    classes: dict[str, type] = {}

    def convert(value: Any, keys: tuple[str, ...]) -> Any:
        place = f"{_NAME}, {'.'.join(keys)}"
        if len(keys) > MAX_DEPTH or (isinstance(value, range) and len(value) > MAX_VALUES):
            raise InputError(f"{place}: past {MAX_DEPTH} levels or {MAX_VALUES:,} values. Simplify it.")
        if _is_frame(value) and keys[0] in ("population", "populations"):
            is_whole_population = len(keys) == (1 if keys[0] == "population" else 2)
            return {"table": value} if is_whole_population else value
        if isinstance(value, type):
            if classes.setdefault(name := choose(value).name, value) is not value:
                raise InputError(f"{place}: two classes are called {name}. Rename one.")
            return name
        if isinstance(value, Mapping):
            return {str(key): convert(item, (*keys, str(key))) for key, item in value.items()}
        value = value.tolist() if hasattr(value, "tolist") else value  # NumPy's arrays and scalars
        if isinstance(value, str | int | float | os.PathLike | None):
            return None if value is None else str(value)
        if isinstance(value, Iterable) and not _is_frame(value):
            return [convert(item, (*keys, "[]")) for item in value]
        raise InputError(
            f"{place}: a {type(value).__name__} cannot stand here. Give a value, a list, a policy's class, "
            'or a distribution such as {"uniform": [0, 1]}.'
        )

    return Document(_NAME, convert(spec, ())), classes
