"""The commands and their options. The work is imported only when one runs."""

import atexit
import gc
import os
import re
import sys
from importlib import import_module
from typing import Any

import click
from click.core import ParameterSource

from streamlrd import __version__
from streamlrd.analysis.methods import METHODS
from streamlrd.cli import options
from streamlrd.core.wording import printable

_plot = click.option("--plot", type=options.FILE, help="Save a picture, as .png or .svg.")
_method = click.option(
    "--method",
    type=click.Choice(list(METHODS)),
    default="auto",
    help="The method whose answer leads.",
)
_order = click.option(
    "--order",
    callback=options.order,
    metavar="K|P,Q",
    help="For fexp, the number of cosines; for arfima, p,q; for dfa, the degree, from 1 to 3.",
)
_INSTEAD = {"track": "`streamlrd replay FILE`", "monitor": "`streamlrd watch`"}


def _run(work: str, given: dict[str, Any]) -> None:
    """`work` is "module:function"."""
    from streamlrd.cli.common import options_of

    module, _, name = work.partition(":")
    function = getattr(import_module(f"streamlrd.cli.{module}"), name)
    source = click.get_current_context().get_parameter_source("memory")
    given["memory_is_default"] = source is ParameterSource.DEFAULT
    if "key" in given and re.search(r"\(\?P?<key>", given.get("pattern") or ""):
        given["key"] = given["key"] or "key"
    if "frequencies" in given:
        from streamlrd.core.inputs import scales_of  # NumPy would slow `--help`.

        if given["frequencies"] is not None and len(given["frequencies"]) != 2:
            raise click.UsageError("--frequencies takes a low and a high one, such as 2,40.")
        given["scales"] = scales_of(given["scales"], given["fs"], given["frequencies"])
    function(options_of({"verbose": False, "lateness": None} | given))


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__, prog_name="streamlrd")
def streamlrd() -> None:
    """Estimate the long-memory parameter d (Hurst H = d + 1/2) of a stream or a file.

    Start with `streamlrd demo`. A FILE of - is standard input.
    """


streamlrd.command_class = options.Command


@streamlrd.command()
@click.option(
    "-n",
    "--n",
    "--length",
    "length",
    type=click.IntRange(min=3),
    default=36_000,
    help="Values to simulate.",
)
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, help="The same seed gives the same stream."
)
@click.option(
    "--seconds", type=click.FloatRange(min=0), default=12.0, help="How long it takes in a terminal."
)
@_plot
@options.monitoring
@options.verbose
@options.as_json
def demo(**given: Any) -> None:
    """Track a simulated metric whose d changes, beside the truth."""
    _run("demo:run", given)


@streamlrd.command()
@click.argument("file")
@options.reading(whole_file=True)
@options.preparing
@options.monitoring
@options.running
@click.option(
    "--speed",
    type=click.FloatRange(min=0, min_open=True),
    help="Pace by the time column, at this many times real time.",
)
@click.option(
    "-o",
    "--output",
    type=options.FILE,
    help="Write the reports to a .csv, .jsonl or .parquet file.",
)
@options.pictures
@options.verbose
@options.as_json
def replay(**given: Any) -> None:
    """Run a historical series through the Monitor, as if live."""
    _run("replay:run", given)


@streamlrd.command()
@click.argument("source", required=False, type=click.Choice(["-"]), metavar="[-]")
@click.option(
    "--follow",
    type=options.FILE,
    help="Read this file from its start, through rotation and truncation.",
)
@options.reading(whole_file=False)
@options.preparing
@options.monitoring
@options.running
@options.metrics
@options.polling
@click.option("--history", metavar="FILE", help="Warm up on this stored data first.")
@click.option(
    "--silence",
    type=click.FloatRange(min=0, min_open=True),
    metavar="SECONDS",
    help="Warn after this long with no value. By default ten usual waits, and at least 30.",
)
@click.option(
    "--idle-seconds",
    type=click.FloatRange(min=0, min_open=True),
    metavar="SECONDS",
    help="Evict keys that have had no value for this long.",
)
@options.verbose
@options.as_json
def watch(**given: Any) -> None:
    """Follow a live feed: numbers, CSV, JSON Lines, line protocol, statsd, logfmt or any log."""
    _run("watch:run", given)


@streamlrd.command()
@click.argument("paths", nargs=-1, required=True, metavar="FILE...")
@options.reading(whole_file=True, many_columns=True)
@options.key
@options.preparing
@options.scales
@click.option("--compare", is_flag=True, help="Show the main other methods beside the answer.")
@click.option("--all", "every_method", is_flag=True, help="Show every method beside the answer.")
@_method
@click.option(
    "--exog",
    multiple=True,
    metavar="COLUMN",
    help="Regress on this column too. Repeat it for more.",
)
@click.option("--bandwidth", type=int, help="For gph and the local Whittles: how many frequencies.")
@_order
@click.option("--moments", type=int, help="For the wavelet methods: vanishing moments.")
@click.option("--ir-window", type=int, help="For ir: use this one window.")
@options.pictures
@options.windows
@options.verbose
@options.as_json
def estimate(**given: Any) -> None:
    """Give one answer for a whole series, and say whether to trust it.

    Several files, columns or keys give a row each. --memory, --window and --every shape only the
    pictures.
    """
    given["columns"], given["file"] = given.pop("column"), given["paths"][0]
    _run("estimate:run_estimate", given)


@streamlrd.command()
@click.argument("file")
@options.reading(whole_file=True)
@options.preparing
@options.scales
@_plot
@options.verbose
@options.as_json
def scaling(**given: Any) -> None:
    """Give d at each time scale, and the ranges over which a power law holds."""
    _run("answers:run_scaling", given)


def _beyond(published: str) -> options.Decorator:
    return options.together(
        options.preparing,
        options.scales,
        click.option(
            "--method",
            type=click.Choice(["auto", published]),
            default="auto",
            help=f"{published} is the published estimator.",
        ),
        click.option("--order", type=int, help=f"For {published}: the degree, from 1 to 3."),
        _plot,
        options.verbose,
        options.as_json,
    )


@streamlrd.command()
@click.argument("file")
@options.reading(whole_file=True)
@click.option("--q", type=options.Numbers(), help="The moments to list, such as -2,0,2.")
@_beyond("mfdfa")
def multifractal(**given: Any) -> None:
    """Say whether a series is multifractal, or one exponent is enough."""
    _run("answers:run_multifractal", given)


@streamlrd.command()
@click.argument("paths", nargs=-1, required=True, metavar="FILE [FILE]")
@options.reading(whole_file=True, many_columns=True)
@_beyond("dcca")
def correlate(**given: Any) -> None:
    """Say whether two series are related, once their own memory is allowed for.

    Give two files, or one file and two columns. Series with times are matched by time.
    """
    given["columns"] = given.pop("column")
    _run("answers:run_correlate", given)


@streamlrd.command()
@click.argument("first", metavar="A")
@click.argument("second", metavar="B")
@options.reading(whole_file=True)
@options.key
@options.preparing
@options.scales
@_method
@_order
@click.option("--paired", is_flag=True, help="The sides hold the same subjects, matched by name.")
@_plot
@options.as_json
def compare(**given: Any) -> None:
    """Say whether two series, or two groups of them, differ in d.

    Each side is a file; or a group, as a folder or a quoted pattern such as 'patients/*.csv'. With
    --key, each series in a file is a member of its group.
    """
    _run("estimate:run_compare", given)


@streamlrd.command()
@click.argument("file")
@options.reading(whole_file=True)
@options.preparing
@options.adjust
@options.pictures
@options.as_json
def segments(**given: Any) -> None:
    """Split a series into stretches of constant d."""
    _run("answers:run_segments", given)


@streamlrd.command()
@click.argument("file")
@options.reading(whole_file=True)
@options.preparing
@_plot
@options.as_json
def trend(**given: Any) -> None:
    """Say whether a rise or fall is more than the series' memory would give by chance."""
    _run("answers:run_trend", given)


@streamlrd.command()
@click.argument("file")
@click.option(
    "--horizon", type=click.IntRange(1, 10**6), required=True, help="How many steps to forecast."
)
@click.option(
    "--level",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.95,
    help="The chance that a value falls in its band.",
)
@options.reading(whole_file=True)
@options.preparing
@options.adjust
@_plot
@options.as_json
def forecast(**given: Any) -> None:
    """Forecast the next values of a series, with their bands."""
    _run("answers:run_forecast", given)


@streamlrd.command()
@click.argument("file")
@options.reading(whole_file=True)
@options.preparing
@click.option("-o", "--output", type=options.FILE, help="A .csv, .jsonl or .parquet file to write.")
@options.as_json
def transform(**given: Any) -> None:
    """Write a series as it is read, after --transform, --period and --clip."""
    _run("files:run_transform", given)


@streamlrd.command()
@click.argument("file")
@options.reading(whole_file=True)
@options.as_json
def inspect(**given: Any) -> None:
    """Show how a file is read."""
    _run("files:run_inspect", given)


@streamlrd.command()
@click.option("-n", "--n", "--length", "n", type=int, default=10_000, help="Values to write.")
@click.option(
    "-d",
    "--d",
    "d",
    type=options.Numbers(),
    default="0.3",
    help="The memory parameter; 0.1,0.4 gives equal pieces.",
)
@click.option("--to-d", type=float, help="Move d in a straight line, from --d to this.")
@click.option(
    "--process",
    default="arfima",
    help="arfima, fgn, cusp, garma, multiscale, multifractional, mrw, or X1 to X6.",
)
@click.option("--ar", type=options.Numbers(), default="", help="AR coefficients, such as 0.5,-0.2.")
@click.option("--ma", type=options.Numbers(), default="", help="MA coefficients.")
@click.option(
    "--innovations", default="gaussian", help="gaussian, uniform, cauchy, t:DOF or burr:SHAPE."
)
@click.option("--c2", type=float, help="For mrw: the second log-cumulant, by default -0.05.")
@click.option("--trend", type=float, default=0.0, help="The rise of an added straight line.")
@click.option("--period", type=float, help="The period of an added sine wave.")
@click.option("--amplitude", type=float, default=1.0, help="Its amplitude.")
@click.option(
    "--noise", type=float, default=0.0, help="The standard deviation of added white noise."
)
@click.option("--seed", type=click.IntRange(min=0), help="The same seed gives the same series.")
@click.option("-o", "--output", type=options.FILE, help="Write here instead of to standard output.")
@options.as_json
def simulate(**given: Any) -> None:
    """Write a series with known d, as CSV with one column."""
    import_module("streamlrd.cli.simulate").run(**given)


def _fail(message: str, status: int = 1) -> None:
    click.echo(f"Error: {printable(' '.join(message.splitlines()))}", err=True)
    sys.exit(status)


def run() -> None:
    """A user's error is one line and a non-zero exit."""
    # Reading runs beside the analysis, and more threads would only take its core away.
    os.environ.setdefault("POLARS_MAX_THREADS", "1")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The imports make a great many lasting objects, which the collector need not keep visiting.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:  # It was closed, as by >&-, and a file would take its place.
            os.dup2(os.open(os.devnull, os.O_RDWR), number)
            setattr(sys, name, os.fdopen(number, "w" if number else "r"))
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    if len(sys.argv) > 1 and sys.argv[1] in _INSTEAD:
        _fail(f"There is no command {sys.argv[1]}: use {_INSTEAD[sys.argv[1]]}.", 2)
    try:
        streamlrd.main(prog_name="streamlrd", standalone_mode=False)
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
    except click.UsageError as error:
        _fail(f"{error.format_message()} See --help.", 2)
    except (click.Abort, KeyboardInterrupt):
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        _fail(
            f"{error.filename}: {error.strerror}"
            if error.filename
            else error.strerror or str(error)
        )
    except MemoryError:
        _fail("there is not enough memory for this")
    except (ValueError, ModuleNotFoundError) as error:
        _fail(str(error))
