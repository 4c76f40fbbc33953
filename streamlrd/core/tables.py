"""Estimates as the rows of a polars frame."""

from collections.abc import Iterable
from typing import Any

import polars as pl

from streamlrd.core.result import Estimate

_TYPES: dict[str, Any] = {"n": pl.Int64, "n_missing": pl.Int64, "reliable": pl.Boolean}
_TYPES |= {"warnings": pl.List(pl.String), "reason": pl.String, "verdict": pl.String}


def fields_of(found: Estimate) -> dict[str, Any]:
    plain = found.to_dict()
    plain["low"], plain["high"] = plain["conf_int"]
    return plain


def frame_with(columns: Iterable[str], rows: Iterable[dict[str, Any]]) -> pl.DataFrame:
    """A field that a row lacks is null."""
    schema = {name: _TYPES.get(name, pl.Float64) for name in columns}
    return pl.DataFrame([[*map(row.get, schema)] for row in rows], schema, orient="row")
