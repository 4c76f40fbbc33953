"""`streamlrd scaling`."""

from dataclasses import dataclass

from streamlrd.analysis.by_scale import Scaling, scaling
from streamlrd.cli.common import Options, read_whole
from streamlrd.cli.saving import cleaning_of, pictures_wanted, save_figure
from streamlrd.core.wording import duration
from streamlrd.display.console import emit, note
from streamlrd.display.words import aligned, wrapped
from streamlrd.io.writing import json_line


@dataclass(frozen=True, kw_only=True)
class ScalingOptions(Options):
    scales: tuple[float, float] | None


def _table(found: Scaling, every: int) -> str:
    step = found.seconds_per_step
    rows = [("scale", *["time"] * bool(step), "d", "95% band")]
    for k in range(0, len(found.scale), every):
        time = [duration(found.scale[k] * step)] if step else []
        band = f"{found.low[k]:5.2f} to {found.high[k]:.2f}"
        rows.append(
            (f"{found.scale[k]:,.{int(found.scale[k] < 10)}f}", *time, f"{found.d[k]:5.2f}", band)
        )
    return "\n" + "".join(line + "\n" for line in aligned(rows))


def run(options: ScalingOptions) -> None:
    draw = pictures_wanted(options)
    _, values, _, notices = read_whole(options)
    found = scaling(values, scales=options.scales, **cleaning_of(options.channel))
    note(*notices)
    if options.json:
        emit(json_line(found.to_dict()))
    else:
        emit(wrapped(found.summary()) + _table(found, 1 if options.verbose else 4))
    if draw:
        from streamlrd.plot import diagram

        save_figure(diagram(found), options.files.plot)
