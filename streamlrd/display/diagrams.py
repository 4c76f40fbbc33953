"""The diagram behind an estimate: its points at each scale, their errors, and the fitted ranges."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from streamlrd.analysis.by_scale import Scaling
from streamlrd.analysis.comparison import Comparison
from streamlrd.analysis.correlation import Correlation
from streamlrd.analysis.multifractality import Multifractal
from streamlrd.core.arrays import Z95, Floats
from streamlrd.core.result import Estimate
from streamlrd.core.wording import (
    Unit,
    common_span_in_words,
    p_in_words,
    printable,
    time_unit,
    unit_of,
)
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


def _symbol(unit: Unit) -> str:
    return unit.name.replace("alpha", "\N{GREEK SMALL LETTER ALPHA}")


def _slope_in_words(found: Estimate) -> str:
    unit = unit_of(found.method, found.fs)
    d, low, high = unit.of(found.d, *found.conf_int())
    test = "" if found.p_value is None else f", p = {found.p_value:.2f}"
    words = f"{_symbol(unit)} = {d:.2f} ({low:.2f} to {high:.2f}){test}"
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
    is_in_hertz = is_timed and all(whole.fs for whole, *_ in parts)
    unit, seconds = time_unit(np.median(parts[0][1][0]) * steps[0]) if all(steps) else ("sample", 0)
    for k, ((_, (scales, points, errors), fits), step) in enumerate(zip(parts, steps, strict=True)):
        factor, colour = step / seconds if seconds else 1.0, _COLOURS[k % len(_COLOURS)]
        place = partial(np.divide, 1 / step) if is_in_hertz else partial(np.multiply, factor)
        name = f"{printable(names[k])}: " if names else f"{k + 1}: " * (len(parts) > 1)
        style: Any = {"color": colour, "markersize": 3, "elinewidth": 0.7, "alpha": 0.55}
        axes.errorbar(place(scales), points, Z95 * errors, fmt=_MARKERS[k % len(_MARKERS)], **style)
        for j, fit in enumerate(fits):
            low, high = (f"{float(f'{end:.2g}'):,.12g}" for end in np.sort(place(fit.span)))
            axes.plot(
                place(fit.scales),
                fit.fitted,
                color=colour if len(parts) > 1 else (RED, GREEN, ORANGE, GREY)[j % 4],
                linestyle=("-", "--", "-.", ":")[j % 4 * (len(parts) > 1)],
                linewidth=1.6,
                zorder=3,
                label=f" {name}{low} to {high}: {_slope_in_words(fit)}",
            )
        for bend in getattr(results[k], "crossovers", ()):
            axes.axvspan(*place(bend[1:]), color=colour, alpha=0.08, lw=0)
        for number, peak in enumerate(results[k].peaks):
            period = (parts[k][0].fs or 1) / peak.frequency
            axes.axvline(
                place(period),
                color=colour,
                lw=0.8,
                ls=":",
                label=None if number + k else "peak, left out of the slope",
            )
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    is_narrow = np.diff(np.log10(axes.get_xlim()))[0] < 2
    axes.xaxis.set_minor_locator(ticker.LogLocator(subs=(2, 3, 5) if is_narrow else range(2, 10)))
    minor = ticker.FormatStrFormatter("%g") if is_narrow else ticker.NullFormatter()
    axes.xaxis.set_minor_formatter(minor)
    axes.set_title(title, fontsize="medium")
    axes.set_xlabel("frequency (Hz)" if is_in_hertz else f"{across} ({unit}s)")
    if any(fits for *_, fits in parts):
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16)}
        rises = np.cov(np.log(place(scales)), points)[0, 1] > 0 if len(scales) > 1 else True
        where: Any = below if len(parts) > 2 else {"loc": "upper left" if rises else "lower left"}
        for text in axes.legend(frameon=False, fontsize="small", **where).get_texts():
            text.set_parse_math(False)
    finish(axes, up)


def _draw_members(axes: Axes, members: Sequence[Estimate], places: Any, **style: Any) -> None:
    """Each one's estimate and 95% interval, in its method's unit. An unreliable one is hollow."""
    axes.plot([], [], "o", markersize=4, color=style["color"], label=style.pop("label"))
    for own, place in zip(members, places, strict=True):
        d, low, high = unit_of(own.method, own.fs).of(own.d, *own.conf_int())
        hollow: Any = {} if own.reliable else {"markerfacecolor": "white"}
        axes.errorbar(
            place,
            d,
            [[max(d - low, 0)], [max(high - d, 0)]],
            fmt="o",
            markersize=4,
            elinewidth=0.8,
            **hollow,
            **style,
        )


def _label_members(
    axes: Axes, members: Sequence[Estimate], ticks: Any, names: Sequence[str], **style: Any
) -> None:
    first, scales = members[0], common_span_in_words(members)
    if not all(own.reliable for own in members):
        axes.plot(
            [], [], "o", color=GREY, markersize=4, markerfacecolor="white", label="unreliable"
        )
    axes.set_xticks(ticks, [printable(own)[-40:] for own in names], parse_math=False, **style)
    axes.legend(
        ncols=3, frameon=False, fontsize="small", loc="upper center", bbox_to_anchor=(0.5, 1.1)
    )
    finish(axes, _symbol(unit_of(first.method, first.fs)) + scales)


def draw_each(axes: Axes, members: Sequence[Estimate], names: Sequence[str]) -> None:
    _draw_members(axes, members, range(len(members)), color=BLUE, label="estimate, 95% interval")
    every = 1 + len(members) // 70  # So that the names stay legible.
    _label_members(
        axes,
        members,
        range(0, len(members), every),
        names[::every],
        rotation=90 * (sum(map(len, names)) > 60),
        fontsize="small",
    )


def draw_comparison(axes: Axes, found: Comparison, names: Sequence[str]) -> None:
    if len(names) != 2:
        raise ValueError("a comparison takes two labels, one for each side")
    unit, places = unit_of(found.a[0].method, found.a[0].fs), []
    sides = zip(
        (found.a, found.b), (found.d_a, found.d_b), found.intervals, (BLUE, RED), strict=True
    )
    for k, (members, mean, interval, colour) in enumerate(sides):
        places.append(k + 0.4 * ((np.arange(len(members)) + 0.5) / len(members) - 0.5))
        _draw_members(
            axes, members, places[-1], color=colour, label=None if k else "a record, 95% interval"
        )
        d, high = unit.of(mean, interval[1])
        label = None if k else "the group's mean, 95% interval"
        axes.errorbar(
            k + (0.35 if k else -0.35),
            d,
            high - d,
            fmt="D",
            color=colour,
            elinewidth=3,
            label=label,
        )
    if found.paired:
        heights = [unit.of(*(own.d for own in members)) for members in (found.a, found.b)]
        axes.plot(places, heights, color=GREY, linewidth=0.5, alpha=0.5, zorder=1)
    counted = [f"{name} (n = {len(own)})" for name, own in zip(names, places, strict=True)]
    _label_members(axes, [*found.a, *found.b], (0, 1), counted)
    d, low, high = (unit.factor * own for own in (found.difference, *found.conf_int()))
    words = f"difference {d:.3f} ({low:.3f} to {high:.3f}), {p_in_words(found.p_value)}"
    axes.set_xlabel("paired " * found.paired + words.replace("-0", "−0"))


def _draw_band(axes: Axes, x: Any, y: Any, low: Any, high: Any, label: str) -> None:
    axes.plot(x, y, "o-", color=BLUE, markersize=3)
    axes.fill_between(x, low, high, color=BLUE, alpha=0.18, linewidth=0)
    finish(axes, label)


def _title(axes: Axes, name: str, value: float, found: Multifractal | Correlation) -> None:
    low, high = found.conf_int()
    words = f"{name} = {value:.3f} ({low:.3f} to {high:.3f}), {p_in_words(found.p_value)}"
    axes.set_title(words.replace("-0", "−0"), fontsize="medium")


def draw_multifractal(axes: Axes, found: Multifractal) -> None:
    """h(q) on the left of these axes' place, and the singularity spectrum on the right."""
    own = found.to_dict()
    q, h, low, high, alpha, f = (
        np.array(own[name]) for name in ("q", "h", "low", "high", "alpha", "f")
    )
    axes.set_axis_off()
    left, right = axes.inset_axes((0, 0, 0.44, 1)), axes.inset_axes((0.56, 0, 0.44, 1))
    _draw_band(left, q, h, low, high, "h(q), 95% band")
    left.set_xlabel("moment q")
    right.plot(alpha, f, "o-", color=BLUE, markersize=3)
    # Its width is what c2 decides, so the band is that of c2, about the spectrum's own peak.
    heights, peak = np.linspace(0, 1, 60), np.interp(0, q, alpha)
    wide, narrow = (np.sqrt(2 * max(-c2, 0) * (1 - heights)) for c2 in found.conf_int())
    for side in (1, -1):
        right.fill_betweenx(
            heights, peak + side * narrow, peak + side * wide, color=BLUE, alpha=0.18, lw=0
        )
    right.set(
        xlabel="singularity exponent",
        xlim=np.sort([*right.get_xlim(), peak - 0.3, peak + 0.3])[[0, -1]],
    )
    finish(right, "dimension f, 95% band")
    _title(axes, "c₂", found.c2, found)


def draw_correlation(axes: Axes, found: Correlation) -> None:
    own = found.to_dict()["by_scale"]
    _draw_band(
        axes,
        own["frequency" if found.fs else "scale"],
        own["r"],
        own["low"],
        own["high"],
        "r, 95% band",
    )
    axes.axhline(0, color=GREY, linewidth=0.8)
    across = (
        "frequency (Hz)"
        if found.fs
        else f"{'period' if found.method == 'auto' else 'box size'} (samples)"
    )
    axes.set(xscale="log", xlabel=across)
    axes.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    _title(axes, "r", found.r, found)
