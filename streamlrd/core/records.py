"""Pickles of result classes, which hold their fields in order and outlive the adding of more."""

from dataclasses import fields
from typing import Any, TypeVar

T = TypeVar("T", bound=type)


def _set_state(self: Any, state: list[Any]) -> None:
    for place, field in enumerate(fields(self)):
        object.__setattr__(self, field.name, state[place] if place < len(state) else field.default)


def growable(kind: T) -> T:
    """For a frozen dataclass with slots. A new field goes last, and has a default."""
    setattr(kind, "__setstate__", _set_state)  # noqa: B010
    return kind
