"""The report's figures. Matplotlib is used without pyplot, so they can be made on any thread."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mirror_calibration.geometry.arrays import norm
from mirror_calibration.model.observations import factorize
from mirror_calibration.model.result import Residuals
from mirror_calibration.report.drawing import (
    BLUE,
    RED,
    Drawing,
    Label,
    Lines,
    Points,
)

_MAX_ARROWS = 4000
_MAX_NAMED_VIEWS = 40


def plain(text: str) -> str:
    """Text that Matplotlib will not take for mathematics."""
    return text.replace("$", r"\$")


def drawing_figure(drawing: Drawing) -> Figure:
    """In perspective and from above."""
    figure = Figure(figsize=(10, 4.8), constrained_layout=True)
    space: Any = figure.add_subplot(1, 2, 1, projection="3d")
    plan = figure.add_subplot(1, 2, 2)
    everything, named = [], set()
    ahead = 2 if drawing.optical else 1
    for shape in drawing.shapes:
        if isinstance(shape, Label):
            plan.annotate(plain(shape.text), (shape.position[0], shape.position[ahead]), fontsize=7)
            continue
        label = None if shape.name in named else plain(shape.name)
        named.add(shape.name)
        if isinstance(shape, Points):
            points, style = shape.points, {"linestyle": "", "marker": ".", "markersize": 2}
        else:
            segments = shape.segments if isinstance(shape, Lines) else shape.rings()
            gaps = np.full((len(segments), 1, 3), np.nan)
            points = np.concatenate([segments, gaps], axis=1).reshape(-1, 3)
            style = {"linewidth": 1}
        space.plot(*points.T, color=shape.colour, **style)
        plan.plot(*points.T[[0, ahead]], color=shape.colour, label=label, **style)  # type: ignore[arg-type]
        everything.append(points)
    low, high = np.nanmin(np.vstack(everything), axis=0), np.nanmax(np.vstack(everything), axis=0)
    extent = np.maximum(high - low, 0.3 * (high - low).max() + 1e-6)
    limits = np.array([low + high - extent, low + high + extent]).T / 2
    space.set(
        xlim=limits[0],
        ylim=limits[1],
        zlim=limits[2],
        xlabel="x (m)",
        ylabel="y (m)",
        zlabel="z (m)",
    )
    space.set_box_aspect(extent, zoom=0.88)
    space.locator_params(nbins=4)
    space.set_title(plain(f"In {drawing.frame}"))
    plan.set(xlabel="x (m)", ylabel=f"{'xyz'[ahead]} (m)", title="From above")
    plan.set_aspect("equal", adjustable="datalim")
    plan.legend(fontsize=8)
    return figure


def residuals_figure(residuals: Residuals, size: tuple[int, int] | None) -> Figure:
    """Per view, and over the image: a pattern there points to the lens model or the mirror."""
    figure = Figure(figsize=(10, 4), constrained_layout=True)
    bars, image = figure.subplots(1, 2)
    names, view = factorize(residuals.image)
    kept, lengths = residuals.kept, norm(residuals.error)
    counts = np.maximum(np.bincount(view[kept], minlength=len(names)), 1)
    rms = np.sqrt(np.bincount(view[kept], lengths[kept] ** 2, len(names)) / counts)
    bars.set(title="Error per view", ylabel="RMS (px)")
    if len(names) <= _MAX_NAMED_VIEWS:
        bars.bar(range(len(names)), rms, color=BLUE)
        bars.set_xticks(range(len(names)))
        bars.set_xticklabels([plain(name[-18:]) for name in names], rotation=90, fontsize=7)
    else:
        bars.plot(rms, ".", color=BLUE, markersize=3)
        bars.set(xlabel="view", ylim=(0, None))

    width, height = size or residuals.pixel.max(axis=0, initial=1)
    gain = float(f"{0.015 * width / max(residuals.rms, 1e-3):.1g}")
    rows = np.flatnonzero(kept)[:: 1 + int(kept.sum()) // _MAX_ARROWS]
    starts = residuals.pixel[rows]
    arrows = np.stack([starts, starts + gain * residuals.error[rows]], axis=1)
    image.add_collection(LineCollection(list(arrows), colors=[BLUE], linewidths=0.6))
    if not kept.all():
        image.plot(*residuals.pixel[~kept].T, "x", color=RED, markersize=4, label="left out")
        image.legend(fontsize=8)
    image.set(xlim=(0, width), ylim=(height, 0), aspect="equal", xlabel="u (px)", ylabel="v (px)")
    image.set_title(f"Errors over the image, {gain:g} times their size")
    return figure
