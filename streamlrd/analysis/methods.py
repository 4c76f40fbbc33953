"""The table of methods. A new one is a line here, and a function.

That function is either named `fit...`, takes one series and gives a `Fit`; or it takes a
`Diagnosis`, and gives an outcome for each of its samples. Nothing heavy is imported before use.
"""

from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from streamlrd.analysis.diagnosis import Diagnosis
    from streamlrd.core.result import Outcome


class Method(NamedTuple):
    function: str
    shortest: int
    options: tuple[str, ...] = ()
    is_listed: bool = True  # In the short table of `streamlrd estimate`.
    traits: dict[str, Any] | None = None  # Further fields of its `Fits`.

    @property
    def is_plain_fit(self) -> bool:
        """Its error is then the published one, which takes the volatility to be constant."""
        return ":fit" in self.function

    def infer(self, diagnosis: "Diagnosis", **options: Any) -> "list[Outcome]":
        from streamlrd.core.fits import fit_each

        module, _, name = self.function.partition(":")
        function = getattr(import_module(f"streamlrd.{module}"), name)
        if not self.is_plain_fit:
            return function(diagnosis, **options)
        (method,) = (key for key, own in METHODS.items() if own is self)
        fit = partial(function, **options)
        return diagnosis.estimates(
            fit_each(method, fit, diagnosis.windows, diagnosis.reasons, **self.traits or {})
        )


_UNTAPERED = {"served": (-0.42, 0.95)}  # Beyond these, leakage masks the periodogram's slope.
_MODELLED = {"allows_for_shape": True}

METHODS = {
    "auto": Method("analysis.diagnosis:infer", 64, ("scales",)),
    "wavelet": Method("wavelet.method:infer", 128, ("moments", "exact", "scales")),
    "ir": Method("ratio.adaptive:infer", 128, ("ir_window",)),
    "wavelet_ols": Method("wavelet.method:infer_ols", 128, ("moments", "scales")),
    "local_whittle": Method(
        "spectral.semiparametric:fit_local_whittle", 64, ("bandwidth",), True, _UNTAPERED
    ),
    "fexp": Method(
        "spectral.semiparametric:fit_fexp", 64, ("order",), True, _UNTAPERED | _MODELLED
    ),
    "dfa": Method("fluctuation.dfa:infer", 64, ("scales",), False),
    "abry_veitch": Method("wavelet.dyadic:infer", 64, ("moments", "scales"), False),
    "gph": Method("spectral.semiparametric:fit_gph", 64, ("bandwidth",), False, _UNTAPERED),
    "arfima": Method(
        "spectral.whittle:fit_arfima", 64, ("order",), False, {"served": (-0.49, 1.49)} | _MODELLED
    ),
    "fgn": Method("spectral.whittle:fit_fgn", 64, (), False, {"served": (-0.48, 0.48)} | _MODELLED),
    "exact_local_whittle": Method(
        "spectral.semiparametric:fit_exact_local_whittle",
        64,
        ("bandwidth",),
        False,
        {"served": (-0.49, 1.75)},
    ),
    "rs": Method(
        "fluctuation.rescaled_range:fit", 64, (), False, {"served": (-0.3, 0.4), "reach": 4.0}
    ),
}
