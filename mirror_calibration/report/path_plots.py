"""A drive by the camera and by the odometry, side by side."""

import numpy as np
from matplotlib.figure import Figure

from mirror_calibration.geometry.arrays import Floats, Mask
from mirror_calibration.measurement.floor_path import FloorPath
from mirror_calibration.report.drawing import BLUE, ORANGE, RED


def path_figure(times: Floats, seen: FloorPath, reported: FloorPath, kept: Mask) -> Figure:
    """`kept` marks the steps that the fit used."""
    figure = Figure(figsize=(10, 4.2), constrained_layout=True)
    grid = figure.add_gridspec(2, 2)
    plan = figure.add_subplot(grid[:, 0])
    for path, name, style in (
        (seen, "by the camera", {"color": BLUE}),
        (reported, "by corrected odometry", {"color": ORANGE, "linestyle": "--"}),
    ):
        places = path.poses[0].inverse().apply(path.poses.xyz)
        plan.plot(places[:, 0], places[:, 1], label=name, linewidth=1, **style)
    plan.set(xlabel="x (m)", ylabel="y (m)", title="The base's path")
    plan.set_aspect("equal", adjustable="datalim")
    plan.legend(fontsize=8)
    shifts, turns = (a - b for a, b in zip(seen.steps(), reported.steps(), strict=True))
    for row, (errors, label) in enumerate(
        ((1e3 * np.abs(shifts), "shift (mm)"), (np.degrees(np.abs(turns)), "turn (degrees)"))
    ):
        axes, top = figure.add_subplot(grid[row, 1]), 1.5 * errors[kept].max() + 1e-9
        axes.plot(times[1:][kept], errors[kept], ".", color=BLUE, markersize=3)
        axes.plot(times[1:][~kept], errors[~kept].clip(0, top), "x", color=RED, markersize=4)
        axes.set(ylabel=label)
    figure.axes[1].set_title("Their difference per step; crosses were left out")
    figure.axes[2].set_xlabel("time (s)")
    return figure
