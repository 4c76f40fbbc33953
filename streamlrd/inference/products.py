"""Rows times a table, with a result that does not depend on the batch."""

import numpy as np

from streamlrd._types import Floats

_AT_ONCE = 4  # With more, BLAS wakes its threads, which gain nothing here and then spin idle.


def product(rows: Floats, table: Floats) -> Floats:
    padded = np.zeros((-(-len(rows) // _AT_ONCE), _AT_ONCE, rows.shape[1]))
    padded.reshape(-1, rows.shape[1])[: len(rows)] = rows
    return (padded @ table).reshape(-1, table.shape[1])[: len(rows)]
