"""What the experiments share: seeds, both cores, a progress bar, and tables for the docs."""

import argparse
import os
import re
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import track

ROOT = Path(__file__).parent.parent
# Constants were tuned on seeds below 10. Figures use this one.
REPORTING_SEED = 20261224
POSITIVE_D = (0.0, 0.1, 0.2, 0.3, 0.4)
SIGNED_D = (-0.4, -0.2, 0.0, 0.2, 0.4)
BENCHMARKS = ("X1", "X2", "X3", "X4", "X5", "X6")


def parse_arguments(
    description, replications=None, parts=(), folder=False, seed=REPORTING_SEED, options=()
):
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seed", type=int, default=seed)
    parser.add_argument("--write", action="store_true", help="update the tables in docs/")
    for option in options:
        parser.add_argument(option)
    if folder:
        parser.add_argument("folder", type=Path, help="where the series are")
    if replications:
        parser.add_argument("--replications", type=int, default=replications, help="for each d")
    if parts:
        parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    return parser.parse_args()


def run_parts(description, parts, replications=None, folder=False):
    by_name = {part.__name__: part for part in parts}
    arguments = parse_arguments(description, replications, list(by_name), folder)
    for name in arguments.only:
        by_name[name](arguments)


def cell_generator(seed, cell):
    return np.random.default_rng([seed, zlib.crc32(repr(cell).encode())])


def _replicate(trial, seed, replications, cell):
    rng = cell_generator(seed, cell)
    return np.array([trial(rng, *cell) for _ in range(replications)], dtype=float)


def run_cells(trial, cells, arguments, title, replications=None):
    """For each cell, an array with a row for each call of trial(rng, *cell)."""
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    work = partial(_replicate, trial, arguments.seed, replications or arguments.replications)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        results = track(pool.map(work, cells), title, len(cells), console=Console(stderr=True))
        return dict(zip(cells, list(results), strict=True))


def pooled(results, *prefix):
    """All replications of the cells that begin with `prefix`."""
    return np.concatenate([rows for cell, rows in results.items() if cell[: len(prefix)] == prefix])


def outcome(result, truth):
    """The error, and whether the interval covers, the test accepts and it is marked unreliable."""
    low, high = result.conf_int()
    accepted = np.nan if result.p_value is None else result.p_value >= 0.05
    return result.d - truth, low <= truth <= high, accepted, not result.reliable


def rmse(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def percent(flags):
    return f"{100 * np.mean(flags):.1f}%"


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def ratio_summary(ratios):
    return f"{geometric_mean(ratios):.2f} on geometric average, and {max(ratios):.2f} at worst"


def publish(arguments, name, header, rows, note=""):
    """Print a Markdown table, and with --write put it between its markers in the manual."""
    lines = [header, ["---"] * len(header), *rows]
    text = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
    text += f"\n\n{note}" if note else ""
    print(f"\n{name}\n\n{text}", flush=True)
    if not arguments.write:
        return
    block = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    every = ROOT / "README.md", *(ROOT / "docs").glob("*.md")
    pages = [page for page in every if block.search(page.read_text())]
    if not pages:
        print(f"\nNot written: no page in docs/ has the marker <!-- {name} -->.")
    for page in pages:
        page.write_text(block.sub(lambda _: text + "\n", page.read_text(), count=1))
