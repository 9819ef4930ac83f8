"""Bundle adjustment of the mounting, the scene, every pose of the base, and the odometry.

See Triggs, McLauchlan, Hartley and Fitzgibbon, "Bundle Adjustment: A Modern Synthesis", 2000.
"""

from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.estimation.convergence import has_converged
from mirror_calibration.estimation.noise import CAUCHY_SIGMAS, VarianceComponents
from mirror_calibration.estimation.problem import Linearization, Poses, State, Term, Vectors
from mirror_calibration.estimation.robust import RobustFit, solve_robustly
from mirror_calibration.estimation.stretches import HEIGHT_FIXED, mount_covariance
from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Ints, Mask, norm, transposed, unit
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import angle_between, exp, wrap
from mirror_calibration.measurement.chain import PIXELS, only_member
from mirror_calibration.measurement.floor_path import FloorPath, in_space, levelling, on_floor
from mirror_calibration.measurement.intrinsics import check_intrinsics
from mirror_calibration.measurement.odometry import (
    DISTANCE,
    OFFSET,
    Odometry,
    corrections_prior,
    fixed_corrections,
)
from mirror_calibration.motion.degeneracy import check_drive
from mirror_calibration.motion.initialize import MotionEstimate, initial_estimate
from mirror_calibration.motion.solution import MotionSolution
from mirror_calibration.motion.views import SceneViews

_PLANAR = [0, 1, 5]  # of a base's x, y, z, roll, pitch and yaw
_BUMPS = [2, 3, 4]
_SCENE_FIXED = np.array([True, True, False, False, False, True])  # it sets the world's frame
_MIN_NOISE_PX = 0.01  # keeps the weights finite on exact data
_MIN_LEAD = 20.0  # of one hypothesis, in twice the log likelihood: odds of 20,000 to 1
_MIN_SEPARATION = 0.01  # radians; nearer mountings are one answer, whichever hypothesis is true
_MIN_ELEVATION = 0.2  # radians; a vertex nearer the horizon hardly shows its distance
_LEVEL_VERTEX = (
    "The corner's vertex is nearly level with the camera, which has the same effect: choose one well "
    "above or below it."
)
_NECKER_REVERSAL = Finding(
    "ambiguous_pose",
    "The corner fits about as well inside out, as a room's corner instead of a box's or the reverse, "
    "which gives another answer. Drive so that the corner crosses more of the image.",
)


@dataclass(frozen=True, eq=False)
class Scene:
    """Where the scene is, from the last view's base and with the camera at a height of zero.

    A corner's edges run along its axes, even if left-handed. `errors` and `inliers` are those of every pixel.
    """

    base_T_scene: Pose
    height_sigma: float
    errors: Floats
    inliers: Mask


def odometry_term(odometry: Odometry, stamps: Floats) -> Term:
    """Each step of the base (x, y, yaw), in the frame that it starts from, less the odometry's."""
    first = np.arange(len(stamps) - 1)

    def evaluate(state: State) -> Linearization:
        path = _path(state)
        shifts, turns = path.steps()
        reported, by_odometry = odometry.steps(stamps, first, first + 1, state["odometry"].value[0])
        by_last = np.zeros((len(first), 3, 6))
        by_last[..., _PLANAR] = exp(-path.heading[:-1, None] * [0, 0, 1])
        by_first = -by_last
        by_first[..., 5] = in_space(-1j * shifts, -1.0)
        residuals = in_space(shifts, turns) - reported
        residuals[:, 2] = wrap(residuals[:, 2])
        return residuals, [by_first, by_last, -by_odometry]

    links = [("bases", first), ("bases", first + 1), ("odometry", only_member(len(first)))]
    return Term(links, evaluate, name="steps")


def floor_term(count: int) -> Term:
    """No floor is flat: the base's height, roll and pitch are noise."""
    jacobian = np.tile(np.eye(6)[_BUMPS], (count, 1, 1))
    return Term(
        [("bases", np.arange(count))],
        lambda state: (state["bases"].value[:, _BUMPS], [jacobian]),
        name="floor",
    )


def bundle_adjust(
    views: SceneViews,
    odometry: Odometry,
    stamps: Floats,
    offset: float,
    tolerance: Tolerance,
    *,
    ideal: bool = False,
) -> tuple[MotionSolution, Scene]:
    """Every hypothesis that the drive supports is refined, and the likeliest wins."""
    estimates = [
        _initialize(h, views.metric, odometry, stamps, offset, ideal) for h in views.hypotheses
    ]
    best = max((initial for initial, _ in estimates), key=lambda initial: initial.evidence.strength)
    check_drive(best.evidence, odometry.path(stamps, best.corrections), _advice(views, best))
    fits = {
        index: _refine(views, odometry, stamps, initial, scene, ideal)
        for index, (initial, scene) in enumerate(estimates)
        if initial.evidence.strength >= best.evidence.strength / 4
    }
    winner = _likelier(fits[0], fits[1]) if len(fits) > 1 else next(iter(fits))
    found = fits[winner]
    state = found.fit.state
    covariance, change = mount_covariance(found, stamps)
    free_lens = views.term(free_lens_at=state)
    bias, findings = check_intrinsics(found.fit, free_lens, views.camera, ("mount", 0), tolerance)
    if findings and not views.metric:
        findings = [findings[0].amended(after="A corner that is not square has the same effect.")]
    inliers = found.fit.term(PIXELS).used
    shown = np.bincount(views.view, inliers) > np.bincount(views.view) / 2
    shown &= found.fit.term("floor").used
    solution = MotionSolution(
        mount=state["mount"].value[0],
        covariance=covariance + np.outer(bias, bias),
        corrections=state["odometry"].value[0],
        corrections_sigma=np.sqrt(np.diag(found.fit.covariance("odometry")[0])),
        stamps=stamps,
        path=_path(state),
        inliers=found.fit.term("steps").used & shown[:-1] & shown[1:],
        change=change,
        metric=views.metric,
        findings=findings,
        converged=has_converged(found.fit),
    )
    last = solution.path.poses[-1].inverse() @ state["scene"].value[0]
    return solution, Scene(
        replace(last, rotation=-last.rotation) if winner else last,
        float(np.sqrt(found.fit.covariance("scene")[0, 2, 2])),
        *views.errors(state, inliers),
    )


def _advice(views: SceneViews, initial: MotionEstimate) -> str:
    """What else makes the camera's steps too noisy to agree with any odometry."""
    if views.metric:
        return "A target that is small in the image has the same effect: drive closer."
    elevation = np.median(views.hypotheses[0].xyz[:, 0] @ initial.mount.rotation[2])
    return _LEVEL_VERTEX if abs(elevation) < _MIN_ELEVATION else ""


def _likelier(first: RobustFit, second: RobustFit) -> int:
    """0 or 1. Raises UndeterminedError if they differ and neither is clearly better."""
    lead = np.mean(
        [second.cost_with_noise_of(f) - first.cost_with_noise_of(f) for f in (first, second)]
    )
    apart = angle_between(*(f.fit.state["mount"].value.rotation[0] for f in (first, second)))
    if abs(lead) < _MIN_LEAD and apart > _MIN_SEPARATION:
        raise UndeterminedError(_NECKER_REVERSAL)
    return int(lead < 0)


def steadiest_axis(rotations: Floats, rough: Floats) -> tuple[Floats, Floats, Ints]:
    """From PnP candidates for `camera_R_scene` (V, K): the axis of turning in the camera's frame and
    in the scene's, signed like the `rough` one, and the candidate that agrees best in each view."""
    up, scene_up = rough, unit(np.median(rough @ rotations[:, 0], axis=0))
    for leeway in np.geomspace(0.05, 1e-4, 6):
        errors = norm(rotations @ scene_up - up)
        chosen, error = errors.argmin(axis=1), errors.min(axis=1)
        weights = (1 + np.square(error / (CAUCHY_SIGMAS * np.median(error) + leeway))) ** -2.0
        mean = np.tensordot(weights, rotations[np.arange(len(chosen)), chosen], 1)
        left, _, right = np.linalg.svd(mean)
        up, scene_up = np.copysign(1, left[:, 0] @ rough) * np.array([left[:, 0], right[0]])
    return up, scene_up, chosen


def _initialize(
    hypothesis: Pose, metric: bool, odometry: Odometry, stamps: Floats, offset: float, ideal: bool
) -> tuple[MotionEstimate, Pose]:
    """The initial estimate, and `world_T_scene` in its units."""

    def levelled(axis: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        up, scene_up, chosen = steadiest_axis(hypothesis.rotation, axis)
        seen, level = hypothesis[np.arange(len(stamps)), chosen], levelling(up)
        points = seen.xyz @ level.T
        if not metric:  # the vertex is equally far above or below the camera in every view
            points = points / np.maximum(np.abs(points[:, 2:]), 0.01)
        world_R_scene = levelling(scene_up)
        heading = np.angle(on_floor(level[0] @ seen.rotation @ world_R_scene.T))
        return level, world_R_scene, points, heading

    def flatten(axis: Floats) -> tuple[Floats, FloorPath]:
        level, _, points, heading = levelled(axis)
        return level, FloorPath(-np.exp(1j * heading) * on_floor(points), heading)

    rotations = transposed(hypothesis.rotation[:, 0])
    initial = initial_estimate(odometry, stamps, rotations, flatten, offset, ideal=ideal)
    _, world_R_scene, points, _ = levelled(initial.mount.rotation[2])
    return initial, Pose(world_R_scene, np.array([0, 0, initial.scale * np.median(points[:, 2])]))


def _refine(
    views: SceneViews,
    odometry: Odometry,
    stamps: Floats,
    initial: MotionEstimate,
    scene: Pose,
    ideal: bool,
) -> RobustFit:
    count = len(stamps)
    values = initial.corrections.copy()
    unit_length = 1 / initial.scale if views.metric else 1.0
    values[DISTANCE] = 1.0 if ideal else unit_length
    bases = np.zeros((count, 6))
    bases[:, _PLANAR] = in_space(unit_length * initial.path.position, initial.path.heading)
    state = {
        "mount": Poses(replace(initial.mount, xyz=unit_length * initial.mount.xyz)[None]),
        "scene": Poses(replace(scene, xyz=unit_length * scene.xyz)[None]),
        "bases": Vectors(bases),
        "odometry": Vectors(values[None]),
    }
    moments = np.arange(count)
    step = np.abs(odometry.path(stamps, values).steps()[0]).mean()
    seen, steps = views.term(), odometry_term(odometry, stamps)
    width = 2 if views.metric else 6
    bumps = np.array([0.05 * step, 0.01, 0.01])
    noise = {
        PIXELS: VarianceComponents(
            moment=views.view,
            basis=np.ones((len(views.view), 1)),
            kinds=[0] * width,
            least=np.full(width, _MIN_NOISE_PX),
            levels=np.full((1, width), 1 + 4 * views.noise**2),
        ),
        "steps": VarianceComponents.of_errors(
            steps.evaluate(state)[0],
            moment=moments[1:],
            basis=odometry.noise_basis(stamps + values[OFFSET], moments[:-1], moments[1:]),
            kinds=(0, 0, 1),
            least=1e-3 * np.array([step, step, 0.05]),
        ),
        "floor": VarianceComponents(
            moments,
            np.ones((count, 1)),
            kinds=(0, 1, 1),
            least=bumps / 500,
            levels=bumps[None] ** 2,
        ),
    }
    fixed = {
        "mount": HEIGHT_FIXED,
        "scene": _SCENE_FIXED,
        "odometry": fixed_corrections(ideal=ideal, distance=ideal or not views.metric),
    }
    return solve_robustly(
        state, [seen, steps, floor_term(count), corrections_prior(values)], noise, fixed
    )


def _path(state: State) -> FloorPath:
    return FloorPath(on_floor(state["bases"].value), state["bases"].value[:, 5])
