"""Everything that a mirror calibration leaves in its folder, and its picture."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.formats.camera import camera_text, uncalibrated_text
from mirror_calibration.formats.target import target_text
from mirror_calibration.geometry.arrays import Floats, cross, dot, norm, unit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.methods import REFINED_CAMERA_FILE, REFINED_TARGET_FILE
from mirror_calibration.mirror import MirrorCalibration, MirrorOptions
from mirror_calibration.mirror.formats import GREY, Cloud, footprint_text, ply_bytes
from mirror_calibration.mirror.solution import MirrorSolution
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Result
from mirror_calibration.model.target import UNIT_SQUARE, Features, Target
from mirror_calibration.report.drawing import (
    GREEN,
    SKY,
    Drawing,
    Lines,
    Points,
    Shape,
    frustum,
    path_segments,
    target_shapes,
    uncertainty,
)
from mirror_calibration.report.evidence import Evidence, PosedTarget, ViewSet
from mirror_calibration.report.folder import Outcome, changed_flags, input_files, solve_again

BODY_FILE, FOOTPRINT_FILE = "body.ply", "footprint.yaml"
_MAX_MIRRORS_DRAWN = 40


def body_cloud(result: Result, colours: Mapping[str, Any]) -> Cloud:
    rgb = [colours.get(name, (GREY,) * 3) for name in result.points]
    return Cloud(
        np.array(list(result.points.values())).reshape(-1, 3),
        np.array(rgb, np.uint8).reshape(-1, 3),
    )


def mirror_outcome(
    calibration: MirrorCalibration,
    camera: Camera,
    target: Target | None,
    observations: Observations,
    colours: Mapping[str, Any] | None = None,
    options: MirrorOptions | None = None,
    *,
    distance: Sequence[str] = (),
    projection: Floats | None = None,
    table: str | None = None,
) -> Outcome:
    """`colours` are the RGB of reconstructed points, by name. `distance` holds the words of
    `--distance`. `projection` is a stereo camera's P as given, which the refined camera keeps.
    `table` is as for `input_files`."""
    result = calibration.result
    if options:
        result = result.with_details(solve_again=_solve_again(options, distance))
    products: dict[str, str | bytes] = {}
    if calibration.camera:
        products[REFINED_CAMERA_FILE] = camera_text(calibration.camera, projection)
    if calibration.target:
        products[REFINED_TARGET_FILE] = target_text(calibration.target)
    if result.points:
        cloud = body_cloud(result, colours or {})
        frame = result.transforms[0].parent if result.transforms else result.details["points_frame"]
        products[BODY_FILE] = ply_bytes(cloud, frame)
    if result.points and target and target.pose:
        from mirror_calibration.mirror.footprint import footprint  # SciPy is slow to import

        with suppress(UndeterminedError):
            outline = footprint(cloud.points)
            products[FOOTPRINT_FILE] = footprint_text(outline.polygon, outline.warnings)
            result = result.with_notes(*outline.warnings)
    files = input_files(camera, target, observations, table)
    if options and options.estimate_intrinsics:
        files["camera.yaml"] = uncalibrated_text(camera)
    drawing = draw_mirror(calibration, camera, target)
    seeded = not target or isinstance(target.pattern, Features)
    parent = (options or MirrorOptions()).base_frame
    evidence = Evidence(
        {"": ViewSet(observations, camera, seeded=seeded)},
        (PosedTarget(target, parent),) if target else (),
    )
    return Outcome(result, files, drawing, camera.size, products=products, evidence=evidence)


def _solve_again(options: MirrorOptions, distance: Sequence[str]) -> str:
    known = ["--distance", *distance] if distance else ["--target=target.yaml"]
    words = ["--camera=camera.yaml", *known, "--observations=observations.csv"]
    return solve_again("mirror", words + changed_flags(options))


def draw_mirror(
    calibration: MirrorCalibration, camera: Camera, target: Target | None
) -> Drawing | None:
    result, solution = calibration.result, calibration.solution
    body = [Points("body", np.array(list(result.points.values())), GREEN)] if result.points else []
    if body and not target:
        return Drawing(
            result.details["points_frame"], [frustum(camera, Pose.identity(), 0.1), *body]
        )
    if not solution or not target or not result.transforms:
        return None
    transform = result.transforms[0]
    size = 0.15 * float(np.median(norm(solution.arrangement.images().xyz)))
    base_T_lens = transform.pose @ camera.lens_T_frame.inverse()
    mirrors = base_T_lens.apply(mirror_outlines(solution, size))
    shapes: list[Shape] = [
        Lines("mirror planes", path_segments(mirrors, closed=True), SKY),
        *target_shapes(target, target.parent_T_target),
        frustum(calibration.camera or camera, base_T_lens, size),
        uncertainty(transform),
    ]
    return Drawing(transform.parent, [*shapes, *body])


def mirror_outlines(solution: MirrorSolution, size: float) -> Floats:
    """A square (n, 4, 3) on each plane, where the light from the target's middle bounced."""
    arrangement, views = solution.arrangement, solution.views
    shown = slice(None, None, 1 + len(views) * views.mirrors // _MAX_MIRRORS_DRAWN)
    eye, squares = np.zeros((len(views), 3)), []
    for mirror in reversed(range(views.mirrors)):
        normals, offsets = arrangement.planes[:, mirror, :3], arrangement.planes[:, mirror, 3]
        sight = arrangement.images(mirror + 1).apply(views.centre) - eye
        eye = eye + sight * ((offsets - dot(normals, eye)) / dot(normals, sight))[:, None]
        across = unit(cross(np.array([0.0, 1.0, 0.0]), normals))
        axes = np.stack([across, cross(normals, across), normals], axis=1)
        squares.append((eye[:, None] + size * UNIT_SQUARE @ axes)[shown])
    return np.concatenate(squares)
