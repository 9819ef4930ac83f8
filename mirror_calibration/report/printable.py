"""A target as a true-scale, vector PDF."""

import io
import re
import zlib
from contextlib import suppress

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from mirror_calibration.errors import InputError
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.model.target import (
    FLOOR_SHEET,
    Aprilgrid,
    Charuco,
    Chessboard,
    Markers,
    datum_marks,
)
from mirror_calibration.report.printable_margins import SCALE_CAPTION, draw_margins
from mirror_calibration.tracking.artwork import board_ink, placed_marker_ink

# Landscape, in metres.
PAPERS = {
    "A4": (0.297, 0.210),
    "letter": (0.2794, 0.2159),
    "A3": (0.420, 0.297),
    "A2": (0.594, 0.420),
    "A1": (0.841, 0.594),
    "A0": (1.189, 0.841),
}
_NEEDED_AROUND = np.array([0.036, 0.034])  # both margins together: captions, and the printer's own
_INCH = 0.0254
_CREATOR = "mirror_calibration target"
_ORIGIN = "The origin is in line with the x and y ticks; z points into the paper."
_ON_THE_FLOOR = "Floor sheet: tape it flat to the floor, any way round."
_MAX_PAGE_BYTES = 64 * 2**20


def target_pdf(pattern: Chessboard | Markers, paper: str | None = None) -> tuple[bytes, str]:
    """The PDF and its paper, by default the smallest that fits. Markers must lie flat at z = 0."""
    ink = board_ink(pattern) if isinstance(pattern, Chessboard) else _markers_ink(pattern)
    datums = datum_marks(pattern)
    low, high = datums["A"][:2], datums["C"][:2]
    paper, page = _page(high - low, paper)
    corner = (low + high - page) / 2
    figure = Figure(figsize=tuple(page / _INCH))
    axes = figure.add_axes(
        (0, 0, 1, 1), xlim=(corner[0], corner[0] + page[0]), ylim=(corner[1] + page[1], corner[1])
    )
    axes.set_axis_off()
    # One path: separate rectangles would show hairlines where they meet.
    outlines = ink[:, [[0, 1], [2, 1], [2, 3], [0, 3]]]
    axes.add_patch(
        PathPatch(
            Path.make_compound_path_from_polys(outlines), color="black", linewidth=0, snap=False
        )
    )

    top_text = _ON_THE_FLOOR if pattern == FLOOR_SHEET else _ORIGIN
    draw_margins(axes, datums, ink, _caption(pattern), top_text)
    output = io.BytesIO()
    figure.savefig(output, format="pdf", metadata={"CreationDate": None, "Creator": _CREATOR})
    return output.getvalue(), paper


def is_own_pdf(content: bytes) -> bool:
    """Whether `target_pdf` made it, and nothing has added to it since."""
    if content.count(b"%%EOF") != 1:  # a reader saves its annotations as a further revision
        return False
    if f"/Creator ({_CREATOR})".encode() in content:
        return True
    # Those of the first release name only Matplotlib, and are known by the scale bar's caption.
    for stream in re.findall(rb"stream\n(.*?)endstream", content, re.DOTALL):
        with suppress(zlib.error):
            page = zlib.decompressobj().decompress(stream, _MAX_PAGE_BYTES)
            letters = b"".join(re.findall(rb"\(([^()]*)\)", page)).replace(b"\0", b"")
            if SCALE_CAPTION.encode() in letters:
                return b"/Creator (Matplotlib" in content
    return False


def _markers_ink(pattern: Markers) -> Floats:
    centres = {number: marker.target_T_marker.xyz for number, marker in pattern.markers.items()}
    return np.vstack([placed_marker_ink(pattern, *marker) for marker in centres.items()])


def _page(size: Floats, paper: str | None) -> tuple[str, Floats]:
    for name in [paper] if paper else PAPERS:
        for page in (np.array(PAPERS[name]), np.array(PAPERS[name][::-1])):
            if (size + _NEEDED_AROUND <= page + 1e-9).all():
                return name, page
    raise InputError(
        f"a target of {size[0] * 1e3:.0f} by {size[1] * 1e3:.0f} mm does not fit on {paper or 'A0'} "
        "with its margins; sizes are in metres"
    )


def _caption(pattern: Chessboard | Markers) -> str:
    if isinstance(pattern, Markers):
        size = next(iter(pattern.markers.values())).size
        name = pattern.dictionary + f" (drawn_by: {pattern.drawn_by})" * bool(pattern.drawn_by)
        return f"{name}, {size * 1e3:g} mm, ids {', '.join(map(str, pattern.markers))}"
    if isinstance(pattern, Aprilgrid):
        tags = f"{pattern.columns // 2} x {pattern.rows // 2} tags of {pattern.square * 1e3:g} mm"
        return f"AprilGrid, {tags}, spacing {pattern.spacing:g}"
    text = f"{pattern.columns + 1} x {pattern.rows + 1} squares of {pattern.square * 1e3:g} mm"
    if isinstance(pattern, Charuco):
        return f"ChArUco, {text}, markers of {pattern.marker * 1e3:g} mm, {pattern.dictionary}"
    return f"Chessboard, {text}"
