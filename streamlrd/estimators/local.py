"""`LocalWavelet`: the running d(u)."""

from typing import Any

from streamlrd._checks import one_of, whole_number
from streamlrd._container import stored_array
from streamlrd._types import Floats
from streamlrd.accumulators import pyramid
from streamlrd.estimators.base import Estimator
from streamlrd.inference.result import Estimate
from streamlrd.inference.running.fixed import push_and_read
from streamlrd.inference.running.levels import new_model
from streamlrd.inference.running.result import infer_local

_DEFAULT_FIRST, _DEFAULT_LAST_START = 2, 5


class LocalWavelet(Estimator):
    """Running d(u), from an online Mallat DWT with exponentially weighted scalograms.

    Parameters
    ----------
    memory
        The time, in observations, over which old data fades by a factor e. At least 32.
    wavelet
        Any orthogonal PyWavelets wavelet.
    first_level, last_level
        The levels to regress on. By default the first is averaged over 2 to 5, by how well a
        line fits from there, and the last has about eight coefficients in memory.
    weights
        "optimal", or "plain" for the paper's least squares: no bias correction, and three
        levels unless `last_level` says otherwise.
    on_missing
        "skip" or "raise".
    clip
        Clip spikes at this many robust standard deviations from the recent median.
    period
        Remove a season of this many observations. The first cycle is skipped, to learn it.

    >>> from streamlrd import simulate
    >>> running = LocalWavelet(memory=1024)
    >>> running.get() is None
    True
    >>> running.update_many(simulate(5000, 0.3, seed=1))
    >>> round(running.get(), 1)
    0.3
    """

    def __init__(
        self,
        memory: int = 1024,
        *,
        wavelet: str = "db2",
        first_level: int | None = None,
        last_level: int | None = None,
        weights: str = "optimal",
        on_missing: str = "skip",
        clip: float | None = None,
        period: int | None = None,
    ) -> None:
        super().__init__(on_missing, clip, period)
        self.memory = whole_number("memory", memory, 32)
        self.wavelet = wavelet
        self.weights = one_of("weights", weights, ("optimal", "plain"))
        if not isinstance(wavelet, str):
            raise TypeError(f"wavelet must be a PyWavelets name such as 'db2', not {wavelet!r}")
        deepest = self.memory.bit_length() - 2  # Four coefficients in memory.
        self.first_level = self.last_level = None
        if first_level is not None:
            self.first_level = whole_number("first_level", first_level, 1, deepest - 1)
        first, plain = self.first_level or _DEFAULT_FIRST, weights == "plain"
        if last_level is not None:
            self.last_level = whole_number("last_level", last_level, first + 1, deepest)
        last = self.last_level or min(max(first + 2, 0 if plain else deepest - 1), deepest)
        last_start = first if self.first_level else _DEFAULT_LAST_START
        levels = last + 2  # Two more, too sparse to fit, can still reveal a break in the scaling.
        self._design = pyramid.new_design(wavelet, levels, self.memory)
        self._model = new_model(wavelet, first, last_start, last, levels, plain)
        self._state = pyramid.new_state(self._design)
        self._d: float | None = None
        self._d_holds_for = 0  # While fewer values than this are pending, `_d` is current.

    def get(self) -> float | None:
        """The current d, or None while there is none."""
        if self._held >= self._d_holds_for:
            d, self._d_holds_for = push_and_read(
                self._state, self._design, self._model, self._take_pending()
            )
            self._d = d if d == d else None
        return self._d

    def result(self) -> Estimate | None:
        self._flush()
        (found,) = self._read(self._state[None])
        return None if isinstance(found, str) else found

    def _read(self, states: Floats) -> list[Estimate | str]:
        return infer_local(states, self._design, self._model)

    def _why_not(self) -> str:
        return str(self._read(self._state[None])[0])

    def _consume(self, values: Floats) -> None:
        self._d_holds_for = 0
        push_and_read(self._state, self._design, self._model, values)

    def _consume_through(self, values: Floats, every: int) -> Floats:
        """Consume, and return the state at each multiple of `every` that is reached."""
        self._d_holds_for = 0
        return pyramid.push_through(self._state, self._design, values, every)

    def _counts(self) -> tuple[int, int]:
        return self._counts_in(self._state)

    @staticmethod
    def _counts_in(state: Floats) -> tuple[int, int]:
        return int(state[pyramid.USED]), int(state[pyramid.MISSING])

    def _dump(self) -> dict[str, Any]:
        return {"pyramid": self._state}

    def _load(self, state: dict[str, Any]) -> None:
        self._state = stored_array(state["pyramid"], len(self._state)).copy()
        pyramid.check_counts(self._state)
