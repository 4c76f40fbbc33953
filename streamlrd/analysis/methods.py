"""The table of methods. A new one is a line here, and a function from a `Batch` to its `Fits`.

Nothing heavy is imported before use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from streamlrd.analysis.diagnosis import Diagnosis
    from streamlrd.core.fits import Fits
    from streamlrd.core.result import Outcome
    from streamlrd.core.screening import Batch


class Method(NamedTuple):
    function: str  # Empty for the regression.
    shortest: int
    options: tuple[str, ...] = ()
    is_listed: bool = False  # In the short table of `streamlrd estimate`.
    is_batched: bool = True  # It fits many samples in little more time than one.
    ignores_volatility: bool = True  # Its error is the published one.

    def fit(self, batch: "Batch", **options: Any) -> "Fits":
        module, _, name = self.function.partition(":")
        return getattr(import_module(f"streamlrd.{module}"), name)(batch, **options)

    def infer(self, diagnosis: "Diagnosis", **options: Any) -> "list[Outcome]":
        from streamlrd.analysis.diagnosis import by_regression

        if not self.function:
            return by_regression(diagnosis.batch, **options)
        return diagnosis.estimates(self.fit(diagnosis.batch, **options))


METHODS = {
    "auto": Method("", 64, ("scales",), True, False, ignores_volatility=False),
    "wavelet": Method(
        "wavelet.method:fit", 128, ("moments", "exact", "scales"), True, ignores_volatility=False
    ),
    "ir": Method("ratio.adaptive:fit", 128, ("ir_window",), True, ignores_volatility=False),
    "wavelet_ols": Method(
        "wavelet.method:fit_ols", 128, ("moments", "scales"), True, False, ignores_volatility=False
    ),
    "local_whittle": Method("spectral.semiparametric:local_whittle", 64, ("bandwidth",), True),
    "fexp": Method("spectral.semiparametric:fexp", 64, ("order",), True),
    "dfa": Method("fluctuation.dfa:fit", 64, ("scales", "order"), ignores_volatility=False),
    "abry_veitch": Method(
        "wavelet.dyadic:fit", 64, ("moments", "scales"), is_batched=False, ignores_volatility=False
    ),
    "gph": Method("spectral.semiparametric:gph", 64, ("bandwidth",)),
    "arfima": Method("spectral.whittle:arfima", 64, ("order",), is_batched=False),
    "fgn": Method("spectral.whittle:fgn", 64, is_batched=False),
    "exact_local_whittle": Method(
        "spectral.semiparametric:exact_local_whittle", 64, ("bandwidth",)
    ),
    "rs": Method("fluctuation.rescaled_range:fit", 64),
}
