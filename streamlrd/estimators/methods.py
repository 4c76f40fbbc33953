"""The table of methods. A new one is a line here, and a file in `inference/`.

Its function takes a `Diagnosis` and its options, and gives an outcome for each sample.
Nothing heavy is imported until one is used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from streamlrd.inference.diagnostics.diagnosis import Diagnosis
    from streamlrd.inference.result import Outcome


class Method(NamedTuple):
    function: str
    shortest: int
    options: tuple[str, ...] = ()
    is_listed: bool = True  # In the short table of `streamlrd estimate`.

    def infer(self, diagnosis: "Diagnosis", **options: Any) -> "list[Outcome]":
        module, _, name = self.function.partition(":")
        function = getattr(import_module(f"streamlrd.inference.{module}"), name or "infer")
        return function(diagnosis, **options)


METHODS = {
    "auto": Method("spectral.default", 64, ("scales",)),
    "wavelet": Method("wavelet.method", 128, ("moments", "exact", "scales")),
    "ir": Method("ratio.adaptive", 128, ("ir_window",)),
    "wavelet_ols": Method("wavelet.method:infer_ols", 128, ("moments", "scales")),
    "local_whittle": Method("spectral.local_whittle", 64, ("bandwidth",)),
    "fexp": Method("spectral.fexp", 64, ("order",)),
    "dfa": Method("dfa", 64, ("scales",), is_listed=False),
    "abry_veitch": Method("wavelet.dyadic", 64, ("moments",), is_listed=False),
    "gph": Method("spectral.gph", 64, ("bandwidth",), is_listed=False),
    "arfima": Method("spectral.arfima", 64, ("order",), is_listed=False),
    "fgn": Method("spectral.fgn", 64, is_listed=False),
    "exact_local_whittle": Method(
        "spectral.exact_local_whittle", 64, ("bandwidth",), is_listed=False
    ),
    "rs": Method("rescaled_range", 64, is_listed=False),
}
