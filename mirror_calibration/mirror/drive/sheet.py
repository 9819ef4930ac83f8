"""A printed sheet on the floor, which gives the camera's height above it.

Each sighting has a pose of its own in the block `sheets`, held only to lie on the floor. So the sheet
says nothing of the drive, and a floor that slopes under it cannot tip the answer.
"""

from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.estimation.noise import CAUCHY_SIGMAS, NoiseModel, OneLevel
from mirror_calibration.estimation.problem import Linearization, Poses, State, Term, Vectors
from mirror_calibration.geometry.arrays import Floats, Ints, Mask, norm
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.reflection import reflection
from mirror_calibration.geometry.rotations import skew
from mirror_calibration.measurement.chain import Lens, Stage, only_member, reprojection_term
from mirror_calibration.measurement.equipment_priors import print_prior
from mirror_calibration.measurement.glass import trace
from mirror_calibration.measurement.pnp import estimate_view_poses
from mirror_calibration.measurement.print_shape import PrintShape
from mirror_calibration.measurement.stages import Displacement, Reflection, Rigid
from mirror_calibration.mirror.drive.problem import MOUNT, PLANES
from mirror_calibration.mirror.equipment import GLASS
from mirror_calibration.mirror.solution import MirrorSolution
from mirror_calibration.model.observations import Observations, factorize, starting_with
from mirror_calibration.model.sheet_features import DIRECT, MIRRORED
from mirror_calibration.model.target import Target

SHEETS, SHAPE, ABOVE_FLOOR = "sheets", "sheet print", "above floor"
ON_FLOOR = "sheet on the floor"  # a term; the others are named DIRECT and MIRRORED
MAX_SIGHTINGS = 24
_MIN_POINTS = 4
_MAX_TILT = np.radians(10)  # of a first pose; a flat target's other pose is tilted far more
_BUMP, _CURL = 0.002, np.radians(1)  # radians by which a floor tips the robot, and the sheet
_ROUGHNESS = 0.001  # metres
_MIN_NOISE_PX = 0.5  # nothing models its motion under a rolling shutter


def without_sheet(
    observations: Observations, sheet: Target | None
) -> tuple[Observations, list[Observations]]:
    """The other rows, and the sheet's as seen directly and in the mirror, under its own ids."""
    kinds = [starting_with(observations.feature, prefix) for prefix in (DIRECT, MIRRORED)]
    rest, parts = observations[~np.any(kinds, axis=0)], []
    for prefix, kind in zip((DIRECT, MIRRORED), kinds, strict=True):
        rows = observations[kind if sheet else np.zeros_like(kind)]
        ids = [name.removeprefix(prefix) for name in rows.feature.tolist()]
        if sheet and (unknown := set(ids) - set(sheet.points)):
            raise InputError(
                f"feature {prefix + min(unknown)!r} is not a point of the floor target"
            )
        parts.append(replace(rows, feature=np.array(ids, dtype=str)))
    return rest, parts


@dataclass(frozen=True, eq=False)
class Sightings:
    """Row i shows `points[i]`, from the sheet's middle, at `pixels[i]` in `sighting[i]`.

    Each has an initial `camera_T_sheet`, and the `view` whose mirror showed it, or -1.
    """

    points: Floats
    pixels: Floats
    sighting: Ints
    camera_T_sheet: Pose
    view: Ints
    shape: PrintShape

    def blocks(self, up: Floats) -> State:
        return {
            SHEETS: Poses(self.camera_T_sheet),
            ABOVE_FLOOR: Vectors(np.full((1, 1), -np.median(self.camera_T_sheet.xyz @ up))),
        }

    def terms(
        self, solution: MirrorSolution, anchors: Floats, print_sigma: float
    ) -> tuple[list[Term], State, dict[str, NoiseModel]]:
        """The terms, any further blocks, and the noise of the terms that hold pixels."""
        terms, blocks, noise = [self._on_floor()], {}, dict[str, NoiseModel]()
        if solution.equipment:
            terms.append(print_prior(SHAPE, self.shape, print_sigma).term({}))
            blocks[SHAPE] = Vectors(np.zeros((1, 5)))
        direct = self.view[self.sighting] < 0
        for name, rows in ((DIRECT, direct), (MIRRORED, ~direct)):
            if rows.any():
                terms.append(replace(self._seen(rows, solution, anchors), name=name))
                noise[name] = OneLevel(4 * _MIN_NOISE_PX, terms[-1].used, _MIN_NOISE_PX)
        return terms, blocks, noise

    def _seen(self, rows: Mask, solution: MirrorSolution, anchors: Floats) -> Term:
        points, sighting = self.points[rows], self.sighting[rows]
        view, only = self.view[sighting], only_member(len(points))
        stages: list[Stage] = [Rigid(SHEETS, sighting)]
        if solution.equipment:
            stages.insert(0, Displacement(SHAPE, only, self.shape.basis(points)))
        if view[0] >= 0:
            stages.append(Reflection(PLANES, view))
        if view[0] >= 0 and solution.equipment:
            real = self.camera_T_sheet[sighting].apply(points)
            basis = trace(real, solution.arrangement.planes[view])[1][0].glass_basis(anchors[view])
            unused = [(0, 0), (0, 0), (0, 4 * (solution.views.glasses - 1))]
            stages.append(Displacement(GLASS, only, np.pad(basis, unused)))
        lens = Lens(solution.views.camera, solution.equipment is not None)
        return reprojection_term(points, stages, lens, self.pixels[rows])

    def _on_floor(self) -> Term:
        """The height of each sighting's middle, and the x and y of its normal."""
        count, normal = len(self.view), self.shape.axes[2]

        def evaluate(state: State) -> Linearization:
            rotation, sheets = state[MOUNT].value.rotation[0], state[SHEETS].value
            middles, normals = sheets.xyz @ rotation.T, sheets.rotation @ normal @ rotation.T
            by_sheet, by_mount = np.zeros((2, count, 3, 6))
            by_mount[:, 0, 3:], by_mount[:, 1:, 3:] = -skew(middles)[:, 2], -skew(normals)[:, :2]
            by_sheet[:, 0, :3], by_sheet[:, 1:, 3:] = rotation[2], by_mount[:, 1:, 3:] @ rotation
            residuals = np.hstack([middles[:, 2:] + state[ABOVE_FLOOR].value, normals[:, :2]])
            return residuals, [by_sheet, by_mount, np.tile(np.eye(3, 1), (count, 1, 1))]

        only = only_member(count)
        sigma = np.full((count, 3), _CURL)
        sigma[:, 0] = np.hypot(_ROUGHNESS, _BUMP * norm(self.camera_T_sheet.xyz))
        links = [(SHEETS, np.arange(count)), (MOUNT, only), (ABOVE_FLOOR, only)]
        return Term(links, evaluate, cauchy=2 * CAUCHY_SIGMAS, sigma=sigma, name=ON_FLOOR)


def find_sightings(
    sheet: Target, seen: list[Observations], solution: MirrorSolution, fixed: Mask, up: Floats
) -> Sightings | None:
    """The nearest of those that lie level below the camera. `seen` is as from `without_sheet`."""
    corners = np.array(list(sheet.points.values()))
    middle = PrintShape.of(corners).middle
    shape = PrintShape.of(corners - middle)
    views = {solution.views.names[view]: view for view in np.flatnonzero(fixed).tolist()}
    found: list[tuple[Floats, Floats, Pose, int]] = []
    for mirrored, rows in zip((False, True), seen, strict=True):
        if not len(rows := rows[np.isin(rows.image, list(views))] if mirrored else rows):
            continue
        points, (names, image) = rows.locate(sheet.points)[0] - middle, factorize(rows.image)
        poses = estimate_view_poses(
            solution.camera, points, rows.pixel, image, len(names), mirrored=mirrored
        )
        view = np.array([views[name] if mirrored else -1 for name in names])
        candidates = poses.candidates
        if mirrored:
            candidates = reflection(solution.arrangement.planes[view]) @ candidates
        level = np.where(poses.valid, np.abs(candidates.rotation @ shape.axes[2] @ up), 0)
        best = candidates[np.arange(len(names)), level.argmax(axis=1)]
        usable = (level.max(axis=1) > np.cos(_MAX_TILT)) & (best.xyz @ up < 0)
        usable &= np.bincount(image) >= min(_MIN_POINTS, len(corners))
        chosen = np.flatnonzero(usable)[np.argsort(norm(poses.best.xyz[usable]))[:MAX_SIGHTINGS]]
        found += [(points[image == i], rows.pixel[image == i], best[i], view[i]) for i in chosen]
    if not found:
        return None
    all_points, pixels, each, shown_by = zip(*found[:MAX_SIGHTINGS], strict=True)
    sighting = np.repeat(np.arange(len(each)), [len(part) for part in pixels])
    return Sightings(
        np.vstack(all_points),
        np.vstack(pixels),
        sighting,
        Pose.stack(each),
        np.array(shown_by),
        shape,
    )
