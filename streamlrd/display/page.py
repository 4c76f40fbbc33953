"""The verdict and the pictures as one self-contained HTML page."""

import base64
import io
from collections.abc import Iterable
from html import escape

from matplotlib.figure import Figure

from streamlrd.core.text import printable
from streamlrd.display.verdict import COLUMNS, Verdict

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.5rem; overflow-wrap: anywhere; } h2 { font-size: 1.15rem; margin-top: 2rem; }
.answer { font-size: 1.25rem; font-weight: 600; }
.warning { border-left: 4px solid #e69f00; background: #fff8e6; padding: .4rem .8rem; }
.note { border-left: 4px solid #bbb; background: #f6f6f6; padding: .4rem .8rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { text-align: left; padding: .25rem 1.2rem .25rem 0; border-bottom: 1px solid #ddd; }
img { width: 100%; height: auto; }
"""
_CAPTION = (
    "From the top: the series; the running d(u) with its 95% band, the periodic estimates and "
    "any alarms; d(u) in hindsight, with the stretches of constant d; the variance of each wavelet "
    "level, whose spacing gives d(u); and three fits to the whole series."
)


def _tags(tag: str, texts: Iterable[str], attributes: str = "") -> str:
    return "".join(f"<{tag}{attributes}>{escape(printable(text))}</{tag}>" for text in texts)


def _table(header: Iterable[str], *rows: Iterable[str]) -> str:
    body = "".join(f"<tr>{_tags('td', row)}</tr>" for row in rows)
    return f"<table><tr>{_tags('th', header)}</tr>{body}</table>"


def render(
    title: str,
    verdict: Verdict | str,
    stretches: list[tuple[str, ...]],
    notices: list[str],
    figure: Figure,
) -> str:
    """`verdict` is the reason, if there is no estimate. A bitmap keeps the size bounded."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=120)
    if isinstance(verdict, str):
        words = _tags("p", [f"No estimate: {verdict}."], ' class="answer"')
    else:
        answer, *lines = verdict.lines()
        warnings = [line for line in lines if line.startswith(("Warning", "Unreliable"))]
        notes = [line for line in lines if line.startswith(("Note", "Set aside", "Qu"))]
        words = (
            _tags("p", [answer], ' class="answer"')
            + _tags("p", [" ".join(line for line in lines if line not in warnings + notes)])
            + _tags("p", notes, ' class="note"')
            + _tags("p", warnings, ' class="warning"')
            + f"<h2>Every method</h2>{_tags('p', [verdict.comparison()])}"
            + _table(COLUMNS, *verdict.rows())
            + (f"<h2>Stretches of constant d</h2>{_table(*stretches)}" if stretches else "")
        )
    reading = f"<h2>How the file was read</h2><ul>{_tags('li', notices)}</ul>" if notices else ""
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{_tags('title', [title])}<style>{_STYLE}</style></head>"
        f"<body>{_tags('h1', [title])}{words}"
        f"<h2>Over time, and across scales</h2>{_tags('p', [_CAPTION])}"
        f'<img alt="The series, its running d and the fits" src="data:image/png;base64,'
        f'{base64.b64encode(picture.getvalue()).decode()}">{reading}</body></html>\n'
    )
