"""`IncrementRatio`: the increment-ratio method on a rolling window."""

from streamlrd.analysis.diagnosis import Diagnosis
from streamlrd.analysis.methods import METHODS
from streamlrd.analysis.windowed import WindowedEstimator
from streamlrd.core.arrays import Floats
from streamlrd.core.inputs import flag
from streamlrd.core.result import Outcome
from streamlrd.core.transforms import Steps
from streamlrd.core.window import Samples
from streamlrd.ratio import adaptive as ratio
from streamlrd.ratio.ratios import RollingRatios


class RatioRefit:
    shortest = METHODS["ir"].shortest

    def __init__(self, window: int, every: int) -> None:
        self._capacity = window, ratio.multiples(window)
        self._ratios = RollingRatios(ratio.ratio_windows(*self._capacity), window, every)

    def measure(self, samples: Samples) -> Floats:
        return self._ratios.at(samples)

    def forget(self) -> None:
        self._ratios.panes.clear()

    def infer(self, measured: Floats, diagnosis: Diagnosis) -> list[Outcome]:
        batch, capacity = diagnosis.batch, self._capacity
        return diagnosis.estimates(
            ratio.fit_measured(measured, batch, ratio.multiples(batch.n), capacity)
        )


class IncrementRatio(WindowedEstimator):
    """Rolling increment ratios, an adaptive window, PGLS and a chi-square test.

    Parameters
    ----------
    window
        How many recent observations each fit uses. At least 128.
    every
        Refit whenever n is a multiple of this.
    on_missing, clip, period, transform, name
        As for `LocalWavelet`.
    adjust
        Take out the stream's cycles, so that d is that of a Monitor's report on the same window.
        With False, it is `estimate` of the window as it came.

    References
    ----------
    Bardet and Dola (2012), Adaptive estimator of the memory parameter and the goodness-of-fit test
    using a multidimensional increment ratio statistic, J. Multivariate Analysis 105, 222-240.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> rolling = IncrementRatio()
    >>> rolling.update_many(simulate(5000, 0.3, seed=1))
    >>> rolling.result().dof
    11
    """

    def __init__(
        self,
        window: int = 4096,
        every: int = 512,
        *,
        on_missing: str = "skip",
        clip: float | None = None,
        period: float | None = None,
        transform: Steps = None,
        name: str | None = None,
        adjust: bool = True,
    ) -> None:
        self.adjust, cleaning = flag("adjust", adjust), (on_missing, clip, period, transform)
        super().__init__(window, every, RatioRefit.shortest, *cleaning, name, adjust)
        self._method = RatioRefit(self.window, self.every)
