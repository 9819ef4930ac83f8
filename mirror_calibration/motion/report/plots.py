"""The motion method's own figures."""

import numpy as np
from matplotlib.figure import Figure

from mirror_calibration.geometry.arrays import norm
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.motion import MotionCalibration
from mirror_calibration.report.drawing import BLUE
from mirror_calibration.report.path_plots import path_figure


def motion_figures(calibration: MotionCalibration) -> dict[str, Figure]:
    solution, reported = calibration.solution, calibration.reported
    if not solution or not reported:
        return {}
    times = solution.stamps - solution.stamps[0]
    figures = {"The drive": path_figure(times, solution.path, reported, solution.inliers)}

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
