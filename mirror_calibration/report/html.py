"""`report.html`: one file with nothing to fetch. Every text passes through `escape`."""

import platform
from collections.abc import Mapping, Sequence
from html import escape
from importlib import import_module

from matplotlib.figure import Figure

from mirror_calibration.formats.manifest import now
from mirror_calibration.model.result import Result
from mirror_calibration.report.drawing import Drawing
from mirror_calibration.report.evidence import Evidence
from mirror_calibration.report.gallery import Tile, gallery_html
from mirror_calibration.report.html_parts import figure_html, heading, paragraph, table
from mirror_calibration.report.html_poses import answer_html, target_html
from mirror_calibration.report.plots import drawing_figure, residuals_figure
from mirror_calibration.report.snippets import (
    mounting_lines,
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
    ruler_rows,
)

_MEANINGS = {
    "good": "Every observed axis is within tolerance, and no check fired.",
    "weak": "There is an answer, but doubt it:",
    "failed": "The data cannot determine the answer:",
}
_LIBRARIES = ("mirror_calibration", "numpy", "scipy", "cv2", "matplotlib", "yaml")
_MAX_LEFT_OUT = 200
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62em; overflow-wrap: anywhere;
       margin: 1.5em auto; padding: 0 1em; color: #222; background: #fff }
h1 { margin: 0; font-size: 1.5em } h2 { font-size: 1.15em; margin: 1.3em 0 .4em }
header { padding: .7em 1em; border-left: .5em solid }
header p, header ul { margin: .3em 0 } header ul { padding-left: 1.2em }
.good { background: #e6f5ee; border-color: #009e73 } .weak { background: #fdf3dd; border-color: #e69f00 }
.failed { background: #fbe6e0; border-color: #d5401a }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .15em 1.4em .15em 0; text-align: left; vertical-align: top; border-bottom: 1px solid #ddd }
.narrow td { min-width: 4.5em } .narrow td:first-child { min-width: 6.5em }
.narrow td:last-child { padding-right: 0 }
pre { background: #f4f4f4; padding: .6em; white-space: pre-wrap; margin: .3em 0 }
.poses { display: flex; flex-wrap: wrap; column-gap: 3em } .poses section { flex: 1 1 20em }
.panels { display: flex; flex-wrap: wrap; align-items: flex-start }
.panels img { width: 0 }
.views { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(14em, 45%), 1fr)); gap: .7em }
figure { margin: 0 } figcaption { font-size: .85em; line-height: 1.3; padding: .2em 0 }
image { opacity: .65 } svg { display: block; background: #333 }
.out svg { outline: 3px solid #d5401a; outline-offset: -3px }
.out figcaption { color: #a32c0d } path { fill: none; stroke-linecap: round }
.point { stroke: #00d9ff; stroke-width: 4.5 } .error { stroke: #ffb000; stroke-width: 2.5 }
.other { stroke: #ccc; stroke-width: 3 }
.wrong { stroke: #ff5533; stroke-width: 2 } .frame { fill: #000a; stroke: #fff } .part { fill: #fff8 }
footer { margin-top: 2em; color: #666; font-size: .85em }
@media (max-width: 40em) {
  body { margin: .7em auto; padding: 0 .7em } h1 { font-size: 1.25em }
  .wide th { display: none } .wide tr { display: block; padding: .3em 0; border-bottom: 1px solid #ddd }
  .wide td { display: flex; border: 0; padding: 0 }
  .wide td::before { content: attr(data-name); flex: 0 0 9em; color: #666 }
}
"""


def report_html(
    result: Result,
    drawing: Drawing | None = None,
    image_size: tuple[int, int] | None = None,
    figures: Mapping[str, Figure] | None = None,
    evidence: Evidence | None = None,
    tiles: Sequence[Tile] = (),
) -> str:
    """`figures` are a method's own, by heading. `tiles` are those of the `evidence` to show."""
    evidence = evidence or Evidence()
    reasons = "".join(f"<li>{escape(reason)}</li>" for reason in result.reasons)
    parts = [
        f'<header class="{result.verdict}"><h1>{escape(f"{result.method}: {headline(result)}")}</h1>'
        f"<p>{_MEANINGS[result.verdict]}</p>{f'<ul>{reasons}</ul>' if reasons else ''}"
        f"<p>Solved on {now():%Y-%m-%d at %H:%M:%S %Z}.</p></header>",
        *(f"<p>{escape(note)}</p>" for note in notes(result)),
        *_on_the_robot(result),
    ]
    answer, targets = (
        answer_html(result.transforms),
        [target_html(t, result) for t in evidence.targets],
    )
    parts += (
        _side_by_side([answer, *targets])
        if len(result.transforms) == 1
        else answer + _side_by_side(targets)
    )
    if pairs := pair_rows(result):
        parts += [
            heading("Between cameras"),
            table(["from", "to", "distance", "between optical axes", "worst sigma"], pairs),
            "<p>Where recordings connect two cameras, no error in a target's pose enters these.</p>",
        ]
    if recordings := recording_rows(result):
        header = ["", "camera", "target", "mirrors", "views", "RMS"]
        parts += [heading("Recordings"), table(header, recordings)]
    if budget := budget_rows(result):
        parts += [
            heading("Where the error comes from"),
            table(["source", "position", "rotation"], budget),
            "<p>Each is 1 sigma, on its worst axis. They add as squares.</p>",
        ]
    if ruler := ruler_rows(result):
        parts += [
            heading("Check with a ruler"),
            "<p>A target printed at the wrong size fits perfectly and scales every distance.</p>",
            table(None, ruler),
        ]
    parts += gallery_html(result, evidence.views, tiles)
    if drawing:
        parts += figure_html("Layout", drawing_figure(drawing))
    for title, figure in (figures or {}).items():
        parts += figure_html(title, figure)
    if result.residuals and len(result.residuals.kept):
        parts += figure_html("Residuals", residuals_figure(result.residuals, image_size))
    parts += [*_left_out(result), *_inputs(result, evidence)]
    versions = [f"{name} {import_module(name).__version__}" for name in _LIBRARIES]
    parts.append(
        f"<footer>{escape(', '.join(versions))}, Python {platform.python_version()}</footer>"
    )
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(result.method)} calibration: {result.verdict}</title>"
        f"<style>{_STYLE}</style>\n" + "\n".join(parts) + "\n</html>\n"
    )


def _side_by_side(sections: Sequence[list[str]]) -> list[str]:
    return [
        '<div class="poses">',
        *(f"<section>{''.join(s)}</section>" for s in sections),
        "</div>",
    ]


def _inputs(result: Result, evidence: Evidence) -> list[str]:
    parts = [table(None, evidence.inputs)] if evidence.inputs else []
    parts += [paragraph(said)] if (said := result.details.get("images")) else []
    for key, source in (("solve_again", "stored points"), ("solve_from_images", "images")):
        if command := result.details.get(key):
            parts += [
                paragraph(f"To solve again from the {source}, in the folder that holds them:"),
                f"<pre>{escape(command)}</pre>",
            ]
    return [heading("Input"), *parts] if parts else []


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
    return [heading("Put it on the robot"), *parts] if parts else []


def _left_out(result: Result) -> list[str]:
    rows = [[name, cause] for name, cause in result.rejected.items()]
    points = result.details.get("rejected_points", {})
    rows += [[name, "only the points " + ", ".join(map(str, ids))] for name, ids in points.items()]
    if len(rows) > _MAX_LEFT_OUT:
        rows[_MAX_LEFT_OUT:] = [[f"{len(rows) - _MAX_LEFT_OUT} more", "see result.yaml"]]
    wrong = int((~result.residuals.kept).sum()) if result.residuals else 0
    otherwise = paragraph(f"Only single points, {wrong} in all." if wrong else "Nothing.")
    return [heading("Left out"), table(["view", "why"], rows) if rows else otherwise]
