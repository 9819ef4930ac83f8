"""Everything that a network calibration leaves in its folder."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from mirror_calibration.formats.trajectory import trajectory_text
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.network import NetworkCalibration, NetworkOptions, Survey
from mirror_calibration.network.formats.site import survey_files
from mirror_calibration.network.walls import wall_points
from mirror_calibration.report.drawing import (
    GREEN,
    GREY,
    ORANGE,
    Colour,
    Drawing,
    Label,
    Lines,
    Points,
    Shape,
    frustum,
    path_segments,
    uncertainty,
)
from mirror_calibration.report.evidence import Evidence, PosedTarget, ViewSet
from mirror_calibration.report.folder import Outcome, changed_flags, solve_again

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TRAJECTORY_FILE = "trajectory.csv"
_MAX_DRAWN = 10_000


def network_outcome(
    calibration: NetworkCalibration,
    survey: Survey,
    frame: str,
    options: NetworkOptions | None = None,
) -> Outcome:
    corrected = calibration.trajectory

    def figures() -> "Mapping[str, Figure]":
        from mirror_calibration.network.report.plots import network_figures

        return network_figures(calibration, survey)

    sizes = [lens.size for lens in survey.site.lenses if lens]
    width, height = np.max(sizes or [(1, 1)], axis=0).tolist()
    words = ["--site=site.yaml", "--poses=poses.csv", "--observations=observations.csv"]
    words += ["--odometry=odometry.csv"] if survey.odometry else []
    words += changed_flags(options or NetworkOptions(map_frame=frame))
    return Outcome(
        calibration.result.with_details(solve_again=solve_again("network", words)),
        survey_files(survey),
        draw_network(calibration, survey, frame),
        (width, height),
        figures,
        {TRAJECTORY_FILE: trajectory_text(corrected)} if corrected else {},
        _evidence(survey),
    )


def _evidence(survey: Survey) -> Evidence:
    seen, site = survey.observations, survey.site
    unnamed = len(seen) and not seen.camera[0]  # they are then of the only fixed camera
    views = {
        name: ViewSet(seen, entry.intrinsics, observer=name)
        for name, entry in (site.cameras if unnamed else site.observers).items()
        if entry.intrinsics
    }
    return Evidence(views, (PosedTarget(site.robot.target, "the robot's base", by_hand=False),))


def draw_network(calibration: NetworkCalibration, survey: Survey, frame: str) -> Drawing:
    shapes: list[Shape] = []
    if survey.site.grid and len(walls := wall_points(survey.site.grid)):
        shapes.append(Points("walls", walls[:: 1 + len(walls) // _MAX_DRAWN], GREY))
    shapes.append(_path("path before", survey.poses, ORANGE))
    if calibration.trajectory:
        shapes.append(_path("path after", calibration.trajectory, GREEN))
    extent = float(np.ptp(Drawing(frame, shapes).places, axis=0).max())
    size = max(extent / (5 * np.sqrt(len(survey.site.cameras))), 0.6)
    for transform in calibration.result.transforms:
        lens, place = survey.site.cameras[transform.child].intrinsics, transform.pose.xyz
        shapes += [
            frustum(lens, transform.pose, size),
            uncertainty(transform),
            Label("names", place + [0, 0, size], transform.child),
        ]
    return Drawing(frame, shapes)


def _path(name: str, trajectory: Trajectory, colour: Colour) -> Lines:
    points = trajectory.poses.xyz[:: 1 + len(trajectory) // _MAX_DRAWN]
    return Lines(name, path_segments(points), colour)
