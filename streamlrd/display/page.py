"""The verdict and the pictures as one self-contained HTML page."""

import base64
import io
from collections.abc import Iterable
from html import escape

from matplotlib.figure import Figure

from streamlrd.core.wording import printable
from streamlrd.display.verdict import Verdict

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.5rem; overflow-wrap: anywhere; } h2 { font-size: 1.15rem; margin-top: 2rem; }
.answer { font-size: 1.25rem; font-weight: 600; }
.warning { border-left: 4px solid #e69f00; background: #fff8e6; padding: .4rem .8rem; }
.trust { border-left: 4px solid #009e73; background: #eefaf5; padding: .4rem .8rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { text-align: left; padding: .25rem 1.2rem .25rem 0; border-bottom: 1px solid #ddd; }
img { width: 100%; height: auto; }
.wide { overflow-x: auto; white-space: nowrap; } .small { font-size: .875rem; color: #555; }
details { margin-top: 1rem; overflow-wrap: anywhere; }
summary { font-weight: 600; cursor: pointer; }
"""
_SMALL = ' class="small"'
_CAPTION = (
    "From the top: the series; the running d(u) with its 95% band, the periodic estimates and "
    "any alarms; d(u) in hindsight, with the stretches of constant d; the variance of each wavelet "
    "level, whose spacing gives d(u); and three fits to the whole series."
)


def _tags(tag: str, texts: Iterable[str], attributes: str = "") -> str:
    return "".join(f"<{tag}{attributes}>{escape(printable(text))}</{tag}>" for text in texts)


def _table(header: Iterable[str], *rows: Iterable[str]) -> str:
    body = "".join(f"<tr>{_tags('td', row)}</tr>" for row in rows)
    return f'<div class="wide"><table><tr>{_tags("th", header)}</tr>{body}</table></div>'


def _folded(heading: str, body: str) -> str:
    return f"<details><summary>{heading}</summary>{body}</details>"


def _explained(verdict: Verdict, lines: list[str], stretches: list[tuple[str, ...]]) -> str:
    warnings = [line for line in lines if line.startswith("Warning")]
    checks = _tags("p", verdict.checks())
    return (
        "<h2>What it means</h2>"
        + _tags("p", warnings, ' class="warning"')
        + _tags("p", [line for line in lines if line not in warnings])
        + (f"<h2>Stretches of constant d</h2>{_table(*stretches)}" if stretches else "")
        + _folded("Other methods", checks + _table(*verdict.rows()))
    )


def _image(figure: Figure, description: str) -> str:
    """A bitmap keeps the size bounded."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=120)
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return f'<div class="wide"><img alt="{description}" src="{source}"></div>'


def of_one(verdict: Verdict | str, stretches: list[tuple[str, ...]], figure: Figure) -> str:
    """`verdict` is the reason, if there is no estimate."""
    if isinstance(verdict, str):
        lead, words = _tags("p", [f"No estimate: {verdict}."], ' class="answer"'), ""
    else:
        answer, trust, *lines = verdict.lines()
        kind = "trust" if trust.startswith("Reliable") else "warning"
        lead = _tags("p", [answer], ' class="answer"') + _tags("p", [trust], f' class="{kind}"')
        words = _explained(verdict, lines, stretches)
    image = _image(figure, "The series, its running d and the fits")
    return lead + image + _tags("p", [_CAPTION], _SMALL) + words


def of_many(rows: list[tuple[str, ...]], figure: Figure, parts: list[tuple[str, str]]) -> str:
    """A table with a row for each series; then some of them in full, each by its name."""
    extent = (
        "Each series"
        if len(parts) == len(rows) - 1
        else f"The first {len(parts)} series that have an answer"
    )
    return (
        _image(figure, "The estimate of each series")
        + _table(*rows)
        + _tags(
            "p",
            ["A word in brackets names what was allowed for. Any other makes its row unreliable."],
            _SMALL,
        )
        + _tags("h2", [extent])
        + "".join(_folded(escape(printable(name)), body) for name, body in parts)
    )


def page(title: str, body: str, notices: list[str]) -> str:
    reading = _folded("How the file was read", f"<ul>{_tags('li', notices)}</ul>") * bool(notices)
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{_tags('title', [title])}<style>{_STYLE}</style></head>"
        f"<body>{_tags('h1', [title])}{body}{reading}</body></html>\n"
    )
