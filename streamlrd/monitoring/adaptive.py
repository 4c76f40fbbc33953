"""`AdaptiveWavelet` and `IncrementRatio`: the two adaptive methods, on a rolling window."""

from streamlrd.analysis.diagnosis import Diagnosis
from streamlrd.analysis.methods import METHODS
from streamlrd.core.arrays import Floats
from streamlrd.core.inputs import flag, whole_number
from streamlrd.core.result import Outcome
from streamlrd.core.transforms import Steps
from streamlrd.core.window import Samples
from streamlrd.monitoring.windowed import PlainRefit, WindowedEstimator
from streamlrd.ratio import adaptive as ratio
from streamlrd.ratio.ratios import RollingRatios
from streamlrd.wavelet import method as wavelet
from streamlrd.wavelet.variogram import RollingVariogram


class WaveletRefit:
    shortest = METHODS["wavelet"].shortest

    def __init__(self, window: int, every: int, moments: int = 2, exact: bool = False) -> None:
        self.moments, self.exact = whole_number("moments", moments, 1, 3), exact
        scales, strides = wavelet.scales_and_strides(window, self.moments, exact)
        self._variogram = RollingVariogram(scales, strides, self.moments, window, every)

    def measure(self, samples: Samples) -> Floats:
        return self._variogram.at(samples)

    def forget(self) -> None:
        self._variogram.panes.clear()

    def infer(self, measured: Floats, diagnosis: Diagnosis) -> list[Outcome]:
        return diagnosis.estimates(
            wavelet.fit_measured(measured, diagnosis.batch, self.moments, self.exact)
        )


class AdaptiveWavelet(WindowedEstimator):
    """Rolling overlapping variograms, an adaptive scale, PGLS and a chi-square test.

    Parameters
    ----------
    window
        How many recent observations each fit uses. At least 128.
    every
        Refit whenever n is a multiple of this.
    moments
        The wavelet, by vanishing moments: 1 (Bardet and Bibi's journal paper), 2 (the thesis)
        or 3 (the preprint). With 1, a trend biases the result and d is served only up to 1.25.
    exact
        Use every scale and every shift, and the paper's own choice of scale. Our centring and
        ridge still apply, so it is close to the published procedure, not the same. Far slower,
        and nothing is adjusted.
    scales
        (low, high): give the exponent over these scales, as in `estimate`.
    fs, frequencies
        The sampling rate in Hz, and a range (low, high) in Hz that stands for `scales`.
    on_missing, clip, period, transform, name
        As for `LocalWavelet`.
    adjust
        Take out the stream's cycles, so that d is that of a Monitor's report on the same window.
        With False, it is `estimate` of the window as it came.

    References
    ----------
    Bardet and Bibi (2012), Adaptive semiparametric wavelet estimator and goodness-of-fit test for
    long-memory linear processes, Electronic Journal of Statistics 6, 2383-2419.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> rolling = AdaptiveWavelet(window=4096, every=512)
    >>> rolling.update_many(simulate(5000, 0.3, seed=1))
    >>> result = rolling.result()
    >>> result.n, result.regime
    (4096, 'long_memory')
    """

    def __init__(
        self,
        window: int = 4096,
        every: int = 512,
        *,
        moments: int = 2,
        exact: bool = False,
        scales: tuple[float, float] | None = None,
        on_missing: str = "skip",
        clip: float | None = None,
        period: float | None = None,
        transform: Steps = None,
        name: str | None = None,
        adjust: bool = True,
        fs: float | None = None,
        frequencies: tuple[float, float] | None = None,
    ) -> None:
        self.adjust, cleaning = flag("adjust", adjust), (on_missing, clip, period, transform)
        super().__init__(
            window, every, WaveletRefit.shortest, *cleaning, name, adjust and not exact
        )
        self._method = method = WaveletRefit(self.window, self.every, moments, exact)
        self.moments, self.exact = method.moments, method.exact
        self.scales = self._range(scales, fs, frequencies)
        if self.scales:
            self._method = PlainRefit(
                "wavelet", self.window, moments=moments, exact=exact, scales=self.scales
            )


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
