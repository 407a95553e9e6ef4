"""The parts of a self-contained HTML page. All text from results is escaped, and no script runs."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

from .charts import Chart
from .saving import picture_of

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
body { overflow-wrap: anywhere }
img { width: 100%; height: auto }
.wide { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; overflow-wrap: normal }
th, td { padding: .3rem .6rem; text-align: right; border-bottom: 1px solid #ddd }
th:first-child, td:first-child, .facts td, .facts th { text-align: left }
.facts td { vertical-align: top }
.note { background: #fff6dd; border-left: 4px solid #e69f00; padding: .6rem 1rem }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr)) }
figure { margin: .7rem }
figcaption { font-size: .9rem }
pre { background: #f5f5f5; padding: 1rem; white-space: pre-wrap }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_TYPES = {"png": "image/png", "svg": "image/svg+xml", "csv": "text/csv", "geojson": "application/geo+json"}


def _address(content: bytes, kind: str) -> str:
    return f"data:{_TYPES[kind]};base64,{base64.b64encode(content).decode()}"


def download(content: bytes, name: str, kind: str) -> str:
    return f'<a download="{name}.{kind}" href="{_address(content, kind)}">{kind.upper()}</a>'


def image(figure: Figure, description: str) -> str:
    return f'<img alt="{escape(description)}" src="{_address(picture_of(figure, "png"), "png")}">'


def note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def table(header: Sequence[str], rows: Iterable[Sequence[object]], kind: str = "") -> str:
    """The cells are HTML."""
    head = "<tr>" + "".join(f"<th>{cell}</th>" for cell in header) + "</tr>" if header else ""
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    return f'<div class="wide {kind}"><table>{head}{body}</table></div>'


def chart_grid(charts: Iterable[Chart]) -> str:
    cells = []
    for chart in charts:
        picture = picture_of(chart.figure(), "svg")
        cells.append(
            f'<figure><img alt="{escape(chart.labels[1])} against {escape(chart.labels[0])}" '
            f'src="{_address(picture, "svg")}"><figcaption>{escape(chart.caption)} Save as '
            f"{download(picture, chart.name, 'svg')} or {download(chart.table(), chart.name, 'csv')}."
            "</figcaption></figure>"
        )
    return f'<div class="charts">{"".join(cells)}</div>'


def page(title: str, parts: Iterable[str]) -> str:
    head = (
        f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="generator" content="gr-multipath"><meta name="viewport" content="width=device-width">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>"
    )
    body = "\n".join([f"<h1>{escape(title)}</h1>", *parts])
    return f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>\n{body}\n</body></html>\n'
