"""`Track`: d at every point of a series."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from streamlrd.core.arrays import Z95, Floats
from streamlrd.core.container import picklable
from streamlrd.core.inputs import confidence
from streamlrd.core.series import Clocked
from streamlrd.core.warnings import WARNINGS
from streamlrd.core.wording import is_vague

_WIDTH, _HEIGHT, _MARGIN, _POINTS = 640, 150, 40, 400  # For the picture in a notebook.
_VERDICTS = np.array(["unreliable", "reliable", "vague"])


@picklable
@dataclass(frozen=True, eq=False)
class Track:
    """The path of d through a series, as `track` and `rolling` give it.

    Parameters
    ----------
    d, stderr
        Arrays with an entry for each input value. They are NaN where there is no estimate. For many
        series, they have a row for each time and a column for each series.
    reliable
        Whether each entry's interval can be trusted.
    warnings
        From `track`: the code of each finding that was made anywhere along the path.
    names
        For many series, the name of each column.

    Examples
    --------
    >>> from streamlrd import simulate, track
    >>> path = track(simulate(2000, 0.3, seed=1))
    >>> low, high = path.conf_int()
    >>> len(path.d), bool(low[-1] < path.d[-1] < high[-1])
    (2000, True)
    """

    d: Floats
    stderr: Floats
    reliable: np.ndarray | None = field(default=None, kw_only=True, repr=False)
    warnings: tuple[str, ...] = field(default=(), kw_only=True)
    names: tuple[Any, ...] | None = field(default=None, kw_only=True)
    _labels: Any = field(default=None, kw_only=True, repr=False)

    @property
    def hurst(self) -> Floats:
        """Always d + 1/2."""
        return self.d + 0.5

    @property
    def verdict(self) -> np.ndarray:
        """Each entry's, as for an `Estimate`. It is "unreliable" where there is none."""
        is_sound = ~np.isnan(self.d) if self.reliable is None else self.reliable
        return _VERDICTS[np.where(is_vague(*self.conf_int()), 2, is_sound)]

    def conf_int(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """The pointwise band."""
        reach = ndtri((1 + confidence(level)) / 2) * self.stderr
        return self.d - reach, self.d + reach

    def to_frame(self) -> Any:
        """Columns d, stderr, low, high, hurst, reliable and verdict.

        For pandas input it is a pandas frame on the same index. For any other it is a polars frame,
        in which NaN has become null. For many series, pandas has each series under each of those
        columns, so `frame["d"]` has the input's shape; polars has a row for each `series` and time.
        """
        low, high = self.conf_int()
        columns = {
            "d": self.d,
            "stderr": self.stderr,
            "low": low,
            "high": high,
            "hurst": self.hurst,
        }
        if self.reliable is not None:
            columns |= {"reliable": self.reliable, "verdict": self.verdict}
        if type(self._labels).__module__.startswith("pandas"):
            import pandas

            if self.names is None:
                return pandas.DataFrame(columns, index=self._labels)
            names = pandas.Index(self.names)
            return pandas.concat(
                {k: pandas.DataFrame(own, self._labels, names) for k, own in columns.items()},
                axis=1,
            )
        import polars

        times = {} if self._labels is None else {"time": self._labels}
        if self.names is None:
            return polars.DataFrame(times | columns, nan_to_null=True)
        names = polars.Series(self.names, strict=False).gather(
            np.arange(self.d.size) // max(len(self.d), 1)
        )
        times = {name: np.tile(own, len(self.names)) for name, own in times.items()}
        columns = {name: own.T.ravel() for name, own in columns.items()}
        return polars.DataFrame({"series": names} | times | columns, nan_to_null=True)

    def _repr_html_(self) -> str:
        if self.names is not None:
            return "<p><strong>Track</strong> of {:,} rows and {:,} series</p>".format(
                *self.d.shape
            )
        known = np.flatnonzero(~np.isnan(self.d))
        if not len(known):
            return f"<p><strong>Track</strong> of {len(self.d):,} values, with no estimate</p>"
        shown, (low, high) = known[:: 1 + len(known) // _POINTS], self.conf_int()
        bottom, top = np.quantile(low[shown], 0.02), np.quantile(high[shown], 0.98)

        def points(rows: np.ndarray, heights: Floats) -> str:
            across = _MARGIN + rows * (_WIDTH - _MARGIN) / len(self.d)
            down = _HEIGHT * (top - heights[rows]) / (top - bottom)
            return " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(across, down, strict=True))

        return (
            f"<div><p><strong>Track</strong> of {len(self.d):,} values. The last d is "
            f"{self.d[known[-1]]:.3f} ± {Z95 * self.stderr[known[-1]]:.3f}.</p>"
            f'<svg width="{_WIDTH}" height="{_HEIGHT}" role="img" aria-label="d and its 95% band">'
            f'<polygon points="{points(shown, low)} {points(shown[::-1], high)}" '
            'fill="#0072b2" opacity="0.2"/>'
            f'<polyline points="{points(shown, self.d)}" fill="none" stroke="#0072b2"/>'
            f'<g font-size="12" fill="currentColor"><text y="12">{top:.2f}</text>'
            f'<text y="{_HEIGHT - 2}">{bottom:.2f}</text></g></svg></div>'
        )


def track_of(series: Clocked, rows: Iterable[np.ndarray], codes: Iterable[str] = ()) -> Track:
    """From d, its error and whether it is reliable, for each row in time order."""
    d, stderr, reliable = map(series.as_given, rows)
    raised = tuple(code for code in WARNINGS if code in codes)
    return Track(
        d, stderr, reliable=reliable == 1, warnings=raised, _labels=series.as_given(series.labels)
    )


def as_columns(tracks: list[Track], names: Iterable[Any] | None) -> Track:
    """With no `names`, the only one."""
    if names is None:
        return tracks[0]
    first, codes = tracks[0]._labels, {code for own in tracks for code in own.warnings}
    if not all(
        len(own.d) == len(tracks[0].d)
        and (own._labels is first or np.array_equal(own._labels, first))
        for own in tracks
    ):
        raise ValueError("the series must have the same rows: put them in one frame")
    d, stderr, reliable = (
        np.column_stack([getattr(own, name) for own in tracks])
        for name in ("d", "stderr", "reliable")
    )
    raised = tuple(code for code in WARNINGS if code in codes)
    return Track(d, stderr, reliable=reliable, warnings=raised, names=tuple(names), _labels=first)
