"""`report.html`: one file with nothing to fetch. Every text passes through `escape`."""

import base64
import io
import platform
import warnings
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib import import_module

import numpy as np
from matplotlib.figure import Figure

from mirror_calibration.model.result import Result, Transform
from mirror_calibration.report.drawing import Drawing
from mirror_calibration.report.plots import drawing_figure, residuals_figure
from mirror_calibration.report.snippets import (
    mounting_lines,
    numbers,
    origin_element,
    static_publisher_line,
)
from mirror_calibration.report.summary import (
    PLAIN_ORIGIN_CAVEAT,
    broadcast_lines,
    budget_rows,
    headline,
    notes,
    pair_rows,
    plain_origin,
    recording_rows,
    sigma_text,
)

_MEANINGS = {
    "good": "Every observed axis is within tolerance, and no check fired.",
    "weak": "There is an answer, but doubt it:",
    "failed": "The data cannot determine the answer:",
}
_LIBRARIES = ("mirror_calibration", "numpy", "scipy", "cv2", "matplotlib", "yaml")
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62em;
       margin: 1.5em auto; padding: 0 1em; color: #222 }
h1 { margin: 0; font-size: 1.5em } h2 { font-size: 1.15em; margin: 1.3em 0 .4em }
header { padding: .7em 1em; border-left: .5em solid } header p, header ul { margin: .3em 0 }
.good { background: #e6f5ee; border-color: #009e73 } .weak { background: #fdf3dd; border-color: #e69f00 }
.failed { background: #fbe6e0; border-color: #d5401a }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .15em 1.4em .15em 0; text-align: left; border-bottom: 1px solid #ddd }
pre { background: #f4f4f4; padding: .6em; white-space: pre-wrap; overflow-wrap: anywhere; margin: .3em 0 }
img { max-width: 100% } footer { margin-top: 2em; color: #666; font-size: .85em }
"""


def report_html(
    result: Result,
    drawing: Drawing | None = None,
    image_size: tuple[int, int] | None = None,
    figures: Mapping[str, Figure] | None = None,
) -> str:
    """`figures` are a method's own, by heading."""
    reasons = "".join(f"<li>{escape(reason)}</li>" for reason in result.reasons)
    parts = [
        f'<header class="{result.verdict}"><h1>{escape(f"{result.method}: {headline(result)}")}</h1>'
        f"<p>{_MEANINGS[result.verdict]}</p>{f'<ul>{reasons}</ul>' if reasons else ''}</header>",
        *(f"<p>{escape(note)}</p>" for note in notes(result)),
        *_on_the_robot(result),
    ]
    if len(result.transforms) == 1:
        parts += _one_transform(result.transforms[0])
    elif result.transforms:
        parts += [_heading("Poses"), _many_transforms(result.transforms)]
    if pairs := pair_rows(result):
        parts += [
            _heading("Between cameras"),
            _table(["from", "to", "distance", "between optical axes", "worst sigma"], pairs),
            "<p>Where recordings connect two cameras, no error in a target's pose enters these.</p>",
        ]
    if recordings := recording_rows(result):
        header = ["", "camera", "target", "mirrors", "views", "RMS"]
        parts += [_heading("Recordings"), _table(header, recordings)]
    if budget := budget_rows(result):
        parts += [
            _heading("Where the error comes from"),
            _table(["source", "position", "rotation"], budget),
            "<p>Each is 1 sigma, on its worst axis. They add as squares.</p>",
        ]
    if ruler := result.details.get("ruler"):
        parts += [
            _heading("Check with a ruler"),
            "<p>A target printed at the wrong size fits perfectly and scales every distance.</p>",
            _table(None, ([name, f"{metres * 1e3:.0f} mm"] for name, metres in ruler.items())),
        ]
    if drawing:
        parts += _figure("Layout", drawing_figure(drawing))
    for heading, figure in (figures or {}).items():
        parts += _figure(heading, figure)
    if result.residuals and len(result.residuals.kept):
        parts += _figure("Residuals", residuals_figure(result.residuals, image_size))
    parts += _left_out(result)
    versions = [f"{name} {import_module(name).__version__}" for name in _LIBRARIES]
    parts.append(
        f"<footer>{escape(', '.join(versions))}, Python {platform.python_version()}</footer>"
    )
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        f"<title>{escape(result.method)} calibration: {result.verdict}</title>"
        f"<style>{_STYLE}</style>\n" + "\n".join(parts) + "\n</html>\n"
    )


def _heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def _table(header: Sequence[str] | None, rows: Iterable[Sequence[str]]) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return (
        f"<table>{row(header, 'th') if header else ''}{''.join(row(r, 'td') for r in rows)}</table>"
    )


def _figure(heading: str, figure: Figure) -> list[str]:
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of glyphs missing for names in other scripts
        figure.savefig(picture, format="png", dpi=100, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
    return [_heading(heading), f'<img alt="{escape(heading)}" src="{source}">']


def _one_transform(transform: Transform) -> list[str]:
    pose = transform.pose
    values = [f"{v * 1e3:.1f} mm" for v in pose.xyz] + [f"{v:.2f}°" for v in np.degrees(pose.rpy)]
    sigmas = [f"{v * 1e3:.2f} mm" for v in transform.sigma[:3]]
    sigmas += [f"{v:.3f}°" for v in np.degrees(transform.sigma[3:])]
    sigmas = [
        text if seen else "not observed"
        for text, seen in zip(sigmas, transform.observed, strict=True)
    ]
    return [
        _heading(f"{transform.child} in {transform.parent}"),
        _table(
            ["", "x", "y", "z", "roll", "pitch", "yaw"], [["value", *values], ["1 sigma", *sigmas]]
        ),
        "<p>The sigmas of the angles are turns about the parent's x, y and z.</p>",
    ]


def _on_the_robot(result: Result) -> list[str]:
    parts = []
    for entry in result.details.get("mounting", []):
        title, *lines = (escape(line.strip()) for line in mounting_lines(entry))
        origin = [f"<pre>{lines.pop(0)}</pre>"] if "origin" in entry else []
        parts += [
            f"<p><strong>{title}</strong></p>",
            *origin,
            *(f"<p>{line}</p>" for line in lines),
        ]
    if t := plain_origin(result):
        parts += [
            f"<p><strong>{escape(f'In the joint from {t.parent} to {t.child}:')}</strong></p>",
            f"<pre>{escape(origin_element(t.pose))}</pre>",
            f"<pre>{escape(static_publisher_line(t.parent, t.child, t.pose))}</pre>",
            f"<p>{escape(PLAIN_ORIGIN_CAVEAT)}</p>",
        ]
    parts += [f"<p>{escape(line)}</p>" for line in broadcast_lines(result)]
    return [_heading("Put it on the robot"), *parts] if parts else []


def _many_transforms(transforms: Sequence[Transform]) -> str:
    return _table(
        ["frame", "in", "xyz (m)", "rpy (degrees)", "worst sigma", "verdict"],
        (
            [
                t.child + (f" at {t.image}" if t.image else ""),
                t.parent,
                numbers(t.pose.xyz, 4),
                numbers(np.degrees(t.pose.rpy), 2),
                sigma_text(t),
                t.verdict,
            ]
            for t in transforms
        ),
    )


def _left_out(result: Result) -> list[str]:
    rows = [[name, cause] for name, cause in result.rejected.items()]
    points = result.details.get("rejected_points", {})
    rows += [[name, "only the points " + ", ".join(map(str, ids))] for name, ids in points.items()]
    return [_heading("Left out"), _table(["view", "why"], rows) if rows else "<p>Nothing.</p>"]
