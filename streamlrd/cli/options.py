"""Options that several commands share."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from streamlrd.io.reading.options import MOST_VALUES

Decorator = Callable[[Any], Any]
FILE = click.Path(dir_okay=False, path_type=Path)


class Numbers(click.ParamType):
    name = "numbers"

    def convert(self, value: Any, param: Any, ctx: Any) -> list[float]:
        try:
            return [float(part) for part in value.split(",") if part.strip()]
        except ValueError:
            self.fail(f"{value!r} is not a list of numbers, such as 0.1,0.4.", param, ctx)


class Memory(click.ParamType):
    name = "auto|integer"

    def convert(self, value: Any, param: Any, ctx: Any) -> int | str:
        try:
            return "auto" if value == "auto" else int(value)
        except ValueError:
            self.fail(f"{value!r} is neither auto nor a whole number.", param, ctx)


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def under(heading: str, *decorators: Decorator) -> Decorator:
    """These options stand under one heading in the help."""

    def decorate(command: Any) -> Any:
        before = len(getattr(command, "__click_params__", ()))
        for option in together(*decorators)(command).__click_params__[before:]:
            option.heading = heading
        return command

    return decorate


class Command(click.Command):
    def format_options(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Options": []}
        for option in self.get_params(context):
            if row := option.get_help_record(context):
                sections.setdefault(getattr(option, "heading", "Options"), []).append(row)
        for heading, rows in sections.items():
            with formatter.section(heading):
                formatter.write_dl(rows)


def _whole_if_it_is(_context: Any, _parameter: Any, given: float | None) -> float | None:
    return int(given) if given is not None and given.is_integer() else given


def _scale_pair(_context: Any, _parameter: Any, given: str | None) -> tuple[float, float] | None:
    if given is None:
        return None
    from streamlrd.core.inputs import scale_range  # NumPy would slow `--help`.

    try:
        return scale_range([float(part) for part in re.split(r"[,:\s-]+", given.strip())])
    except (ValueError, TypeError):
        raise click.BadParameter(
            f"{given!r} is not a low and a high scale, such as 4,16."
        ) from None


def order(_context: Any, _parameter: Any, given: str | None) -> int | tuple[int, ...] | None:
    if given is None:
        return None
    try:
        return tuple(map(int, given.split(","))) if "," in given else int(given)
    except ValueError:
        raise click.BadParameter(
            f"{given!r} is neither a whole number nor a pair such as 1,1."
        ) from None


def _split_chain(_context: Any, _parameter: Any, given: tuple[str, ...]) -> list[str]:
    return [name.strip() for text in given for name in text.split(",")]


def reading(*, whole_file: bool, many_columns: bool = False) -> Decorator:
    files_only = [
        click.option("--sheet", help="The sheet of a workbook; by default the longest."),
        click.option(
            "--table",
            metavar="NUMBER|NAME",
            help="Which of a text file's tables or [sections], or of an archive's files.",
        ),
        click.option("--join", is_flag=True, help="Read a long table of several series as one."),
        click.option(
            "--max-values",
            type=click.IntRange(min=1),
            default=MOST_VALUES,
            help="The most values to hold in memory.",
        ),
    ]
    return under(
        "Reading",
        click.option(
            "-c",
            "--column",
            multiple=many_columns,
            metavar="NAME|POSITION",
            help="The column of values; positions count from 1." + " Repeatable." * many_columns,
        ),
        click.option(
            "--time-column", metavar="NAME|POSITION", help="The column of times, or none."
        ),
        click.option(
            "--missing",
            multiple=True,
            metavar="TEXT",
            help="Another marker of a missing value; repeatable.",
        ),
        click.option(
            "--keep",
            multiple=True,
            type=float,
            metavar="NUMBER",
            help="A real value that looks like a code for a missing one; repeatable.",
        ),
        click.option(
            "--separator", metavar="CHARACTER", help="Or tab, space or none, if detection fails."
        ),
        click.option(
            "--decimal", type=click.Choice([".", ","]), help="The decimal mark, if detection fails."
        ),
        click.option(
            "--dates",
            type=click.Choice(["day-first", "month-first"]),
            help="The order in dates like 01/02/2024.",
        ),
        click.option("--encoding", help="The text encoding, if detection fails."),
        click.option(
            "--pattern",
            metavar="REGEX",
            help="Read any log, by groups named value, and perhaps time and key.",
        ),
        click.option(
            "--resample",
            metavar="STEP",
            help="Put rows on a regular grid, such as 30s, 5min, 1h or 1d.",
        ),
        click.option(
            "--aggregate",
            type=click.Choice(["mean", "sum", "count", "last"]),
            default="mean",
            help="What --resample takes from each step.",
        ),
        *(files_only if whole_file else []),
    )


as_json = click.option("--json", is_flag=True, help="Write strict JSON.")
verbose = click.option("-v", "--verbose", is_flag=True, help="Show the details behind the answer.")
preparing = under(
    "Preparing the values",
    click.option(
        "-t",
        "--transform",
        multiple=True,
        callback=_split_chain,
        help="log, diff, log-return, abs, square, rate, ectopic or fractional-difference:D; "
        "chain as log-return,abs.",
    ),
    click.option(
        "--clip",
        type=float,
        metavar="SIGMAS",
        help="Clip spikes, at this many robust standard deviations.",
    ),
    click.option(
        "--period",
        type=float,
        callback=_whole_if_it_is,
        metavar="SAMPLES",
        help="The length of a cycle. The automatic methods take it as a hint.",
    ),
)
_scales = click.option(
    "--scales",
    callback=_scale_pair,
    metavar="LOW,HIGH",
    help="Give the exponent over these scales, in samples: for auto, dfa, the wavelet methods "
    "and a stream's slope and alarms.",
)
scales = together(
    _scales,
    click.option("--fs", type=float, metavar="HZ", help="The sampling rate. Text is then in Hz."),
    click.option(
        "--frequencies",
        type=Numbers(),
        metavar="LOW,HIGH",
        help="With --fs: the range in Hz, for --scales.",
    ),
)
windows = together(
    click.option(
        "--memory",
        type=Memory(),
        default="auto",
        help="How many values the running d(u) remembers. auto adapts to how d moves.",
    ),
    click.option(
        "--window", type=int, default=4096, help="How many values each periodic estimate uses."
    ),
    click.option("--every", type=int, default=512, help="Report after every this many values."),
)
adjust = click.option(
    "--adjust/--no-adjust",
    default=True,
    help="Find cycles, subtract them, and use only the scales that they leave clean.",
)
monitoring = under(
    "Estimates and alarms",
    windows,
    adjust,
    click.option(
        "--method",
        type=click.Choice(["auto", "wavelet", "ir", "dfa"]),
        help="auto adds the averaged Whittle estimate; wavelet, ir or dfa keeps only that one.",
    ),
    scales,
    click.option(
        "--false-alarm-every",
        type=int,
        default=100_000,
        help="At most one false alarm in this many values.",
    ),
)
key = click.option(
    "--key",
    multiple=True,
    callback=lambda _context, _parameter, given: (
        list(given) if len(given) > 1 else next(iter(given), None)
    ),
    metavar="COLUMN",
    help="Treat each value of this column as its own series. Repeat it for a composite key.",
)
running = under(
    "Keys, order and restarts",
    key,
    click.option(
        "--lateness",
        metavar="TIME",
        help="Put rows in order within this span, such as 30s; drop later ones, and repeats.",
    ),
    click.option(
        "--max-keys",
        type=int,
        default=10_000,
        help="Beyond this many keys, evict the least recent.",
    ),
    click.option("--idle", type=int, metavar="ROWS", help="Evict keys absent from this many rows."),
    click.option("--checkpoint", type=FILE, help="Save the state here, and resume from it."),
    click.option(
        "--checkpoint-every",
        type=click.FloatRange(min=0),
        default=1.0,
        metavar="SECONDS",
        help="How often to save.",
    ),
)
pictures = together(
    click.option("--plot", type=FILE, help="Save pictures, as .png or .svg."),
    click.option("--report", type=FILE, help="Save the verdict and pictures, as one .html page."),
)
metrics = under(
    "Serving metrics",
    click.option(
        "--metrics", type=click.IntRange(0, 65535), metavar="PORT", help="Serve Prometheus metrics."
    ),
    click.option("--metrics-host", default="127.0.0.1", help="The address to serve them on."),
)
polling = under(
    "Polling Prometheus",
    click.option(
        "--prometheus", metavar="URL", help="Poll this Prometheus, in place of reading a feed."
    ),
    click.option("--query", metavar="PROMQL", help="What to poll for. Each series is a key."),
    click.option(
        "--secret-file",
        type=FILE,
        help="Holds a bearer token for Prometheus, or the password of the URL's user.",
    ),
    click.option("--ca-file", type=FILE, help="Trust this certificate authority for Prometheus."),
    click.option("--step", default="15s", metavar="TIME", help="The time between polled values."),
)
