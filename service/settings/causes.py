"""Pydantic's findings, in our own words."""

from collections.abc import Mapping
from typing import Any

# Settings nest five deep at most. Printing or walking a far deeper value would overflow the stack.
_MAX_DEPTH = 16
TOO_DEEP = f"has lists or tables nested more than {_MAX_DEPTH} deep"

_WANTED = {  # By the type of pydantic's error, or else by that type's first word.
    "greater_than": "a number above {gt:.15g}",
    "greater_than_equal": "at least {ge:.15g}",
    "less_than": "a number below {lt:.15g}",
    "less_than_equal": "at most {le:.15g}",
    "finite_number": "a finite number",
    "literal_error": "{expected}",
    "too_short": "at least {min_length} items",
    "too_long": "at most {max_length} items",
    "string_too_long": "at most {max_length} characters",
    "float": "a number, as in 0.5",
    "int": "a whole number, as in 1000",
    "bool": "true or false",
    "string": "text",
    "path": "a path",
    "datetime": "a time, as in 2026-01-31T12:00:00Z",
    "tuple": "a list",
    "model": "a table of named values",
}


def cause(finding: Mapping[str, Any]) -> str:
    """Say where one of a validation's findings is, and what belongs there."""
    kind, context = finding["type"], finding.get("ctx", {})
    place = "".join(f"[{step}]" if isinstance(step, int) else f": {step}" for step in finding["loc"])[2:]
    if kind == "missing":
        return f"{place} is missing"
    if kind == "value_error":
        text = str(context["error"])
    elif wanted := _WANTED.get(kind) or _WANTED.get(kind.partition("_")[0]):
        text = f"give {wanted.format(**context)}, not {finding['input']!a:.60}"
    else:
        text = f"{finding['input']!a:.60} cannot be used here"
    return f"{place}: {text}" if place else text


def is_too_deep(value: Any, room: int = _MAX_DEPTH) -> bool:
    inner = value.values() if isinstance(value, Mapping) else value if isinstance(value, list) else ()
    return any(room == 0 or is_too_deep(each, room - 1) for each in inner)
