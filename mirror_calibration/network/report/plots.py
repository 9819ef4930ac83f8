"""The network report's own figures."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from mirror_calibration.model.result import Result
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.network import Grid, NetworkCalibration, Survey
from mirror_calibration.report.drawing import BLUE, GREEN, ORANGE, RED, SKY
from mirror_calibration.report.plots import plain

_MAX_NAMED = 40
_MAX_CELLS_A_SIDE = 2000


def network_figures(calibration: NetworkCalibration, survey: Survey) -> dict[str, Figure]:
    figures = {"Map": map_figure(calibration, survey)}
    if calibration.trajectory:
        figures["Correction to the path"] = _correction_figure(survey.poses, calibration.trajectory)
        figures["Each camera"] = _observers_figure(calibration.result)
    return figures


def map_figure(calibration: NetworkCalibration, survey: Survey) -> Figure:
    transforms = calibration.result.transforms
    places = np.vstack([survey.poses.poses.xyz, *(t.pose.xyz for t in transforms)])[:, :2]
    low, high = places.min(axis=0) - 1.5, places.max(axis=0) + 1.5
    width, height = high - low
    figure = Figure(figsize=(10, np.clip(9.3 * height / width + 1, 3, 11)), constrained_layout=True)
    plan = figure.subplots()
    if survey.site.grid:
        _show_grid(plan, survey.site.grid)
    plan.plot(*survey.poses.poses.xyz.T[:2], color=ORANGE, linewidth=0.7, label="path before")
    if calibration.trajectory:
        plan.plot(
            *calibration.trajectory.poses.xyz.T[:2], color=GREEN, linewidth=0.7, label="path after"
        )

    size = max(width, height) / 30
    usual = np.median([t.sigma[:2].max() for t in transforms] or [1])
    gain = max(float(f"{size / 2 / max(3 * usual, 1e-4):.1g}"), 1)
    angles = np.linspace(0, 2 * np.pi, 49)
    for number, transform in enumerate(transforms):
        place, colour = transform.pose.xyz[:2], BLUE if transform.verdict == "good" else RED
        variances, axes = np.linalg.eigh(transform.covariance[:2, :2])
        ring = 3 * gain * axes * np.sqrt(variances.clip(0)) @ [np.cos(angles), np.sin(angles)]
        label = None if number else f"3 sigma, {gain:g} times its size"
        plan.fill(*(ring + place[:, None]), color=SKY, alpha=0.5, label=label)
        tip = place + 1.3 * size * transform.pose.rotation[:2, 2]
        plan.plot(
            *np.transpose([place, tip]), color=colour, marker="o", markevery=[0], markersize=4
        )
        if len(transforms) <= _MAX_NAMED:
            text = plain(transform.child) + ("" if transform.verdict == "good" else " (weak)")
            box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
            plan.text(
                tip[0], tip[1], text, color=colour, fontsize=7, ha="center", va="center", bbox=box
            )
    plan.set(
        xlim=(low[0], high[0]),
        ylim=(low[1], high[1]),
        aspect="equal",
        xlabel="x (m)",
        ylabel="y (m)",
    )
    plan.legend(fontsize=8, ncol=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return figure


def _show_grid(plan: Any, grid: Grid) -> None:
    height, width = grid.cells.shape
    shades = np.where(grid.cells < 0, np.int8(12), grid.cells)
    starts = [
        np.arange(0, side, 1 + max(height, width) // _MAX_CELLS_A_SIDE) for side in shades.shape
    ]
    shades = np.maximum.reduceat(np.maximum.reduceat(shades, starts[0]), starts[1], axis=1)
    x, y, yaw = grid.map_T_grid.planar
    plan.imshow(
        shades, cmap="Greys", vmin=0, vmax=130, origin="lower",
        extent=(0, width * grid.resolution, 0, height * grid.resolution),
        transform=Affine2D().rotate(yaw).translate(x, y) + plan.transData,
    )  # fmt: skip


def _correction_figure(before: Trajectory, after: Trajectory) -> Figure:
    figure = Figure(figsize=(10, 3.2), constrained_layout=True)
    shift, turn = figure.subplots(2, 1, sharex=True)
    change, times = after.poses.minus(before.poses), before.stamps - before.stamps[0]
    for axis, colour in enumerate((BLUE, ORANGE)):
        shift.plot(times, change[:, axis] * 1e3, color=colour, linewidth=0.7, label="xy"[axis])
    turn.plot(times, np.degrees(change[:, 5]), color=GREEN, linewidth=0.7)
    shift.set(ylabel="shift (mm)")
    shift.legend(fontsize=8, ncol=2, loc="upper right")
    turn.set(ylabel="yaw (degrees)", xlabel="seconds from the first pose")
    return figure


def _observers_figure(result: Result) -> Figure:
    observers = result.details["observers"]
    figure = Figure(figsize=(10, 3.4), constrained_layout=True)
    counts, delays = figure.subplots(1, 2, sharex=True)
    kept, rejected, delay, sigma = (
        np.array([entry.get(key, np.nan) for entry in observers.values()])
        for key in ("sightings", "rejected", "delay", "delay_sigma")
    )
    places = np.arange(len(observers))
    counts.bar(places, kept, color=BLUE, label="used")
    counts.bar(places, rejected, bottom=kept, color=RED, label="rejected")
    counts.set(title="Sightings")
    counts.legend(fontsize=8)
    shown = np.isfinite(delay)
    delays.axhline(0, color="0.7", linewidth=0.7)
    delays.errorbar(
        places[shown], delay[shown] * 1e3, 3e3 * sigma[shown], fmt="o", color=BLUE, markersize=3
    )
    delays.set(title="Delay (3 sigma)", ylabel="ms")
    for axes in (counts, delays) if len(observers) <= _MAX_NAMED else ():
        axes.set_xticks(places)
        axes.set_xticklabels([plain(name[-18:]) for name in observers], rotation=90, fontsize=7)
    return figure
