"""The motion method's own figures."""

import numpy as np
from matplotlib.figure import Figure

from mirror_calibration.geometry.arrays import norm
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.motion import MotionCalibration
from mirror_calibration.report.drawing import BLUE, ORANGE, RED


def motion_figures(calibration: MotionCalibration) -> dict[str, Figure]:
    solution, reported = calibration.solution, calibration.reported
    if not solution or not reported:
        return {}
    times, kept = solution.stamps - solution.stamps[0], solution.inliers
    figure = Figure(figsize=(10, 4.2), constrained_layout=True)
    grid = figure.add_gridspec(2, 2)
    plan = figure.add_subplot(grid[:, 0])
    for path, name, style in (
        (solution.path, "by the camera", {"color": BLUE}),
        (reported, "by corrected odometry", {"color": ORANGE, "linestyle": "--"}),
    ):
        places = path.poses[0].inverse().apply(path.poses.xyz)
        plan.plot(places[:, 0], places[:, 1], label=name, linewidth=1, **style)
    plan.set(xlabel="x (m)", ylabel="y (m)", title="The base's path")
    plan.set_aspect("equal", adjustable="datalim")
    plan.legend(fontsize=8)
    shifts, turns = (a - b for a, b in zip(solution.path.steps(), reported.steps(), strict=True))
    for row, (errors, label) in enumerate(
        ((1e3 * np.abs(shifts), "shift (mm)"), (np.degrees(np.abs(turns)), "turn (degrees)"))
    ):
        axes, top = figure.add_subplot(grid[row, 1]), 1.5 * errors[kept].max() + 1e-9
        axes.plot(times[1:][kept], errors[kept], ".", color=BLUE, markersize=3)
        axes.plot(times[1:][~kept], errors[~kept].clip(0, top), "x", color=RED, markersize=4)
        axes.set(ylabel=label)
    figure.axes[1].set_title("Their difference per step; crosses were left out")
    figure.axes[2].set_xlabel("time (s)")
    figures = {"The drive": figure}

    if running := calibration.running:
        changes = Pose.stack(list(running.values())).minus(solution.mount)
        turned = np.degrees(changes[:, 3:])
        figure = figures["The running estimate"] = Figure(
            figsize=(10, 2.6), constrained_layout=True
        )
        for axes, values, title in zip(
            figure.subplots(1, 3),
            (norm(turned[:, :2]), np.abs(turned[:, 2]), 1e3 * norm(changes[:, :2])),
            ("Axis (degrees)", "Pan (degrees)", "Position (mm)"),
            strict=True,
        ):
            axes.plot(times[list(running)], values, color=BLUE)
            axes.set(title=title, xlabel="time (s)", ylabel="from the result", ylim=(0, None))
    return figures
