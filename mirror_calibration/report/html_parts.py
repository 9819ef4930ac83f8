"""The elements that the report is made of. Every text passes through `escape`."""

import base64
import warnings
from collections.abc import Iterable, Sequence
from html import escape
from itertools import accumulate, pairwise
from typing import Any

import cv2
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

_PHONE_COLUMNS = 3  # of a table; a phone shows each row of a wider one as a card
_MIN_SCALE = 0.6  # of a figure, below which its panels go beneath one another


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def table(header: Sequence[str] | None, rows: Iterable[Sequence[str]]) -> str:
    names = [escape(name) for name in header or ()]
    wide = len(names) > _PHONE_COLUMNS

    def row(cells: Sequence[str]) -> str:
        starts = [f'<td data-name="{name}">' for name in names] if wide else ["<td>"] * len(cells)
        pairs = zip(starts, cells, strict=True)
        return "<tr>" + "".join(f"{start}{escape(cell)}</td>" for start, cell in pairs) + "</tr>"

    head = "<tr>" + "".join(f"<th>{name}</th>" for name in names) + "</tr>" if names else ""
    return f'<table class="{"wide" if wide else "narrow"}">{head}{"".join(map(row, rows))}</table>'


def data_uri(kind: str, content: Any) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def figure_html(title: str, figure: Figure) -> list[str]:
    """Cut between its columns of axes, so that a phone can put them beneath one another."""
    canvas: Any = FigureCanvasAgg(figure)
    figure.set_dpi(100)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of glyphs missing for names in other scripts
        canvas.draw()
    image = cv2.cvtColor(np.asarray(canvas.buffer_rgba()), cv2.COLOR_RGBA2BGR)
    panels = []
    for left, right in pairwise([0, *_gutters(figure, canvas.get_renderer()), image.shape[1]]):
        png = cv2.imencode(".png", image[:, left:right], [cv2.IMWRITE_PNG_COMPRESSION, 6])[1]
        width = right - left
        panels.append(
            f'<img alt="{escape(title)}" src="{data_uri("png", png)}" '
            f'style="flex: {width} 0 min({_MIN_SCALE * width:.0f}px, 100%); '
            f'max-width: {width}px">'
        )
    return [heading(title), f'<div class="panels">{"".join(panels)}</div>']


def _gutters(figure: Figure, renderer: Any) -> list[int]:
    """The columns of pixels that lie between axes, with their labels."""
    boxes: list[Any] = [axes.get_tightbbox(renderer) for axes in figure.axes]
    spans = sorted((box.x0, box.x1) for box in boxes)
    ends = accumulate((right for _, right in spans), max)
    return [
        round((end + left) / 2)
        for end, (left, _) in zip(ends, spans[1:], strict=False)
        if end <= left
    ]
