"""`streamlrd compare`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from streamlrd.analysis.comparison import compare
from streamlrd.cli.common import Options, check_targets
from streamlrd.cli.estimate import each_series
from streamlrd.cli.saving import cleaning_of, save_figure
from streamlrd.core.inputs import Timed
from streamlrd.core.wording import printable
from streamlrd.display.console import emit
from streamlrd.display.words import aligned, findings, wrapped
from streamlrd.io.writing import json_line


@dataclass(frozen=True, kw_only=True)
class CompareOptions(Options):
    first: str
    second: str
    method: str
    scales: tuple[float, float] | None


def _members(side: str, options: Options) -> Iterator[tuple[str, Timed]]:
    paths = [side]
    if Path(side).is_dir():
        paths = sorted(str(path) for path in Path(side).glob("[!.]*") if path.is_file())
    elif not Path(side).exists():
        root = Path(Path(side).anchor)
        paths = sorted(map(str, root.glob(str(Path(side).relative_to(root))))) or paths
    for path in paths:
        check_targets(replace(options.files, file=path))
    column = options.reading.column
    for label, values in each_series(options, paths, [column] if column else []):
        if isinstance(values, str):
            raise ValueError(f"{label['file']}: {values}")
        yield " ".join(({"file": side} | label).values()), values


def run(options: CompareOptions) -> None:
    sides = [dict(_members(side, options)) for side in (options.first, options.second)]
    own = cleaning_of(options.channel) | {"transform": options.channel.transform}
    found = compare(*sides, method=options.method, scales=options.scales, **own)
    names, results = [name for side in sides for name in side], [*found.a, *found.b]
    if options.json:
        emit(json_line(found.to_dict() | {"a_names": [*sides[0]], "b_names": [*sides[1]]}))
    else:
        rows: list[tuple[str, ...]] = [
            ("side", "series", "n", "d", "95% interval", "warnings (notes)")
        ]
        for k, (name, each) in enumerate(zip(names, results, strict=True)):
            figures = str(each.n), f"{each.d:.3f}", "{:.3f} to {:.3f}".format(*each.conf_int())
            rows.append(
                ("AB"[k >= len(found.a)], printable(name), *figures, " ".join(findings([each])))
            )
        emit(wrapped(found.summary()) + "\n" + "".join(line + "\n" for line in aligned(rows)))
    if options.files.plot:
        from streamlrd.plot import diagram

        save_figure(
            diagram(results, labels=[Path(name).name for name in names]), options.files.plot
        )
