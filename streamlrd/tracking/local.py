"""`LocalWavelet`: the running d(u)."""

from typing import Any

from streamlrd.core.arrays import Floats
from streamlrd.core.incremental import Estimator
from streamlrd.core.result import Estimate
from streamlrd.core.transforms import Steps
from streamlrd.tracking.auto_memory import new_engine
from streamlrd.tracking.slope import served

PAPERS_MEMORY = 1024


class LocalWavelet(Estimator):
    """Running d(u), from an online Mallat DWT with exponentially weighted scalograms.

    Parameters
    ----------
    memory
        By default "auto", which takes out cycles, sharpens while d holds still and lets go when it
        moves. A number selects the paper's estimator: it is the time, in observations, over which
        old data fades by a factor e, at least 32. So does any of the next four parameters, which
        only that estimator has; the memory is then 1024 by default.
    wavelet
        Any orthogonal PyWavelets wavelet. By default "db2".
    first_level, last_level
        The levels to regress on. By default the first is averaged over 2 to 5, by how well a
        line fits from there, and the last has about eight coefficients in memory.
    weights
        "optimal", the default; or "plain" for the paper's least squares: no bias correction, and
        three levels unless `last_level` says otherwise.
    on_missing
        "skip" or "raise".
    clip
        Clip spikes at this many robust standard deviations from the recent median.
    period
        A cycle's length in observations, which may be a fraction such as 365.25. With "auto" it is
        a hint, since cycles are found anyway. With a fixed memory that season is removed, and the
        first cycle is skipped, to learn it.
    transform
        "log", "diff", "log-return", "abs", "square", "rate", "fractional-difference:D" or
        "ectopic"; or several, as in "log-return,abs". They come before `period` and `clip`. In a
        stream, a value with no logarithm counts as missing. "ectopic" drops a heart beat that is
        over 20% from the median of the five on each side, so a stream then runs five behind.
    name
        Tells it from others of its class in river, as in the feature names that `Agg` makes.
    adjust
        With "auto": find and subtract cycles, and use only the scales that they leave clean. With
        False, the filters run on the values as they come.
    scales
        (low, high), as periods in samples: follow the slope over them, as in `estimate`, and not
        the limit at the longest scales. It is far sharper on a real feed. A stream reaches 1024.
    fs, frequencies
        The sampling rate in Hz, and a range (low, high) in Hz that stands for `scales`.

    References
    ----------
    Roueff and von Sachs (2011), Locally stationary long memory estimation, Stochastic Processes
    and their Applications 121, 813-844. docs/running.md has the model behind "auto".

    Examples
    --------
    >>> from streamlrd import simulate
    >>> running = LocalWavelet()
    >>> running.get() is None
    True
    >>> running.update_many(simulate(5000, 0.3, seed=1))
    >>> round(running.get(), 1)
    0.3
    """

    def __init__(
        self,
        memory: int | str | None = None,
        *,
        wavelet: str | None = None,
        first_level: int | None = None,
        last_level: int | None = None,
        weights: str | None = None,
        on_missing: str = "skip",
        clip: float | None = None,
        period: float | None = None,
        transform: Steps = None,
        name: str | None = None,
        adjust: bool = True,
        scales: tuple[float, float] | None = None,
        fs: float | None = None,
        frequencies: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(on_missing, clip, period, transform, name)
        if memory is None:
            is_papers = any(own is not None for own in (wavelet, first_level, last_level, weights))
            memory = PAPERS_MEMORY if is_papers else "auto"
        wavelet, weights = "db2" if wavelet is None else wavelet, weights or "optimal"
        if not isinstance(wavelet, str):
            raise TypeError(f"wavelet must be a PyWavelets name such as 'db2', not {wavelet!r}")
        scales = self._range(scales, fs, frequencies)
        self.scales = scales and served(scales)
        if scales and (first_level or last_level):
            raise ValueError("scales chooses the levels: leave out first_level and last_level")
        self.engine = engine = new_engine(
            memory,
            wavelet,
            first_level,
            last_level,
            weights,
            adjust=adjust,
            scales=self.scales,
            is_slope=bool(scales),
        )
        self.adjust, self._cleaner = adjust, engine.cleaner_like(self._cleaner)
        self.memory, self.wavelet, self.weights = engine.memory, wavelet, weights
        self.first_level, self.last_level = engine.first_level, engine.last_level
        self._adopt(engine.new_state())
        self._is_plain = self.takes_values_as_given
        self._d: float | None = None
        self._d_holds_for = 0  # While fewer values than this are pending, `_d` is current.

    def get(self) -> float | None:
        """The current d, or None while there is none."""
        if self._held >= self._d_holds_for:
            if self._is_plain:
                d, self._d_holds_for = self.engine.push(self.state, self._pending, self._held)
                self._d, self._held = d if d == d else None, 0
            else:
                self._consume(self._take_pending())
        return self._d

    def result(self) -> Estimate | None:
        """The current d with its error and warnings, or None while there is none."""
        self._flush()
        return self._marked(self.engine.read(self.engine.current(self.state)))

    def _why_not(self) -> str:
        return str(self.engine.read(self.engine.current(self.state))[0])

    def _consume(self, values: Floats) -> None:
        d, self._d_holds_for = self.engine.push(self.state, values, len(values))
        self._d = d if d == d else None

    def _counts(self) -> tuple[int, int]:
        return self.engine.counts_of(self.state)

    def _dump(self) -> dict[str, Any]:
        return self.engine.encode(self.state)

    def _load(self, state: dict[str, Any]) -> None:
        self._adopt(self.engine.decode(state))

    def _adopt(self, state: Any) -> None:
        self.state, self.tracker = state, state if self.memory == "auto" else None
