"""The diagram behind an estimate: its points at each scale, their errors, and the fitted ranges."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from streamlrd.analysis.by_scale import Scaling
from streamlrd.core.arrays import Z95, Floats
from streamlrd.core.result import Estimate
from streamlrd.core.wording import printable, time_unit
from streamlrd.display.pictures import BLUE, GREEN, GREY, ORANGE, RED, finish

_COLOURS, _MARKERS = (BLUE, RED, GREEN, ORANGE, GREY, "#cc79a7", "#56b4e9"), "osD^v"
_SPECTRUM = "Periodogram", "period", "log power"
_AXES = {
    "wavelet": ("Log-variogram", "scale", "log mean square"),
    "wavelet_ols": ("Log-variogram", "scale", "log mean square"),
    "local_wavelet": ("Local scalogram", "scale", "log mean square"),
    "abry_veitch": ("Scalogram", "scale", "log mean square"),
    "rs": ("Rescaled range", "box size", "log R/S"),
    "dfa": ("Fluctuations", "box size", "log F"),
    "ir": ("Increment ratios", "window", "d from one window"),
}
# A point's deviation over sqrt(scale / n), on Gaussian series with d = 1/4. A test measures each.
DEVIATIONS = {
    "wavelet": 0.72,
    "wavelet_ols": 1.41,
    "abry_veitch": 1.41,
    "rs": 0.24,
    "dfa": 0.4,
    "ir": 1.35,
}


def errors_of(found: Estimate) -> Floats:
    """The standard error of each point. A running estimate does not say how much it remembers."""
    scales = np.array(found.scales, float)
    if found._errors or found.method == "local_wavelet":
        return np.array(found._errors or 0 * scales)
    if found.method in DEVIATIONS:
        return DEVIATIONS[found.method] * np.sqrt(scales / found.n)
    if len(scales) < 2:
        return 0 * scales
    return np.maximum(abs(np.gradient(found.n / scales)), 1) ** -0.5  # A mean of so many powers.


def _slope_in_words(found: Estimate) -> str:
    name, shift = ("\N{GREEK SMALL LETTER ALPHA}", 0.5) if found.method == "dfa" else ("d", 0.0)
    low, high = found.conf_int()
    test = "" if found.p_value is None else f", p = {found.p_value:.2f}"
    words = f"{name} = {found.d + shift:.2f} ({low + shift:.2f} to {high + shift:.2f}){test}"
    return words.replace("-", "−") + ", unreliable" * (not found.reliable)


def _parts(result: Estimate | Scaling) -> tuple[Estimate, Floats, tuple[Estimate, ...]]:
    """The estimate that names the axes; rows of scales, points and errors; and the fits."""
    if isinstance(result, Scaling):
        return result.estimate, result._points, result.ranges
    if not isinstance(result, Estimate):
        raise TypeError(f"expected an Estimate, or what scaling gives, not {type(result).__name__}")
    if not result.scales:
        raise ValueError(f"this {result.method!r} estimate has no points to draw")
    return result, np.array([result.scales, result.observed, errors_of(result)]), (result,)


def draw_diagram(
    axes: Axes,
    results: list[Estimate | Scaling],
    names: list[str] | None = None,
    is_timed: bool = True,
) -> None:
    parts = [_parts(result) for result in results]
    kinds = {_AXES.get(whole.method, _SPECTRUM) for whole, *_ in parts}
    if len({kind[1:] for kind in kinds}) != 1 or len(names or parts) != len(parts):
        raise ValueError(
            "give one or more results of methods that share their axes, and as many labels"
        )
    title, across, up = kinds.pop()
    steps = [whole._step * is_timed for whole, *_ in parts]
    unit, seconds = time_unit(np.median(parts[0][1][0]) * steps[0]) if all(steps) else ("sample", 0)
    for k, ((_, (scales, points, errors), fits), step) in enumerate(zip(parts, steps, strict=True)):
        factor, colour = step / seconds if seconds else 1.0, _COLOURS[k % len(_COLOURS)]
        name = f"{printable(names[k])}: " if names else f"{k + 1}: " * (len(parts) > 1)
        style: Any = {"color": colour, "markersize": 3, "elinewidth": 0.7, "alpha": 0.55}
        axes.errorbar(
            scales * factor, points, Z95 * errors, fmt=_MARKERS[k % len(_MARKERS)], **style
        )
        for j, fit in enumerate(fits):
            low, high = (f"{float(f'{end * factor:.2g}'):,.12g}" for end in fit.span)
            axes.plot(
                np.array(fit.scales) * factor,
                fit.fitted,
                color=colour if len(parts) > 1 else (RED, GREEN, ORANGE, GREY)[j % 4],
                linestyle=("-", "--", "-.", ":")[j % 4 * (len(parts) > 1)],
                linewidth=1.6,
                zorder=3,
                label=f" {name}{low} to {high}: {_slope_in_words(fit)}",
            )
        for bend in getattr(results[k], "crossovers", ()):
            axes.axvspan(bend.low * factor, bend.high * factor, color=colour, alpha=0.08, lw=0)
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    is_narrow = np.diff(np.log10(axes.get_xlim()))[0] < 2
    axes.xaxis.set_minor_locator(ticker.LogLocator(subs=(2, 3, 5) if is_narrow else range(2, 10)))
    minor = ticker.FormatStrFormatter("%g") if is_narrow else ticker.NullFormatter()
    axes.xaxis.set_minor_formatter(minor)
    axes.set_title(title, fontsize="medium")
    axes.set_xlabel(f"{across} ({unit}s)")
    if any(fits for *_, fits in parts):
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16)}
        rises = np.cov(np.log(scales), points)[0, 1] > 0 if len(scales) > 1 else True
        place: Any = below if len(parts) > 2 else {"loc": "upper left" if rises else "lower left"}
        for text in axes.legend(frameon=False, fontsize="small", **place).get_texts():
            text.set_parse_math(False)
    finish(axes, up)
