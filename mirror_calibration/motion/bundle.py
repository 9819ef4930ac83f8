"""Bundle adjustment of the mounting, the scene, every pose of the base, and the odometry.

See Triggs, McLauchlan, Hartley and Fitzgibbon, "Bundle Adjustment: A Modern Synthesis", 2000.
"""

from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.estimation.convergence import has_converged
from mirror_calibration.estimation.noise import VarianceComponents, noise_level
from mirror_calibration.estimation.problem import Linearization, Poses, State, Term, Vectors
from mirror_calibration.estimation.robust import RobustFit, solve_robustly
from mirror_calibration.estimation.stretches import (
    HEIGHT_FIXED,
    corrections_sigma,
    mount_covariance,
)
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Mask
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import angle_between, exp, wrap
from mirror_calibration.measurement.chain import INTRINSICS, PIXELS, only_member
from mirror_calibration.measurement.floor_path import FloorPath, in_space, on_floor
from mirror_calibration.measurement.intrinsics import check_intrinsics
from mirror_calibration.measurement.odometry import (
    DISTANCE,
    OFFSET,
    Odometry,
    corrections_prior,
    fixed_corrections,
)
from mirror_calibration.measurement.smoothing import denoised
from mirror_calibration.model.target import Target
from mirror_calibration.motion.equipment import EquipmentFit, fit_equipment
from mirror_calibration.motion.floor import FLOOR, floor_term
from mirror_calibration.motion.ideal import check_ideal
from mirror_calibration.motion.initialize import MotionEstimate
from mirror_calibration.motion.knock import knocked_step
from mirror_calibration.motion.layout import found_layout, place_markers
from mirror_calibration.motion.options import MotionOptions
from mirror_calibration.motion.shutter import readout_moves
from mirror_calibration.motion.solution import MotionSolution, shared_scale_sigma
from mirror_calibration.motion.view_estimate import estimate_from_views
from mirror_calibration.motion.views import SceneViews, TargetViews

_PLANAR = [0, 1, 5]  # of a base's x, y, z, roll, pitch and yaw
_GAUGE = np.isin(np.arange(6), _PLANAR)  # of the pose that sets the world's frame
_MIN_NOISE_PX = 0.01  # keeps the weights finite on exact data
_MIN_LEAD = 20.0  # of one hypothesis, in twice the log likelihood: odds of 20,000 to 1
_MIN_SEPARATION = 0.01  # radians; nearer mountings are one answer, whichever hypothesis is true
_NECKER_REVERSAL = Finding(
    "ambiguous_pose",
    "The corner fits about as well inside out, as a room's corner instead of a box's or the reverse, "
    "which gives another answer. Drive so that the corner crosses more of the image.",
)


@dataclass(frozen=True, eq=False)
class Scene:
    """Where the scene is, from the last view's base and with the camera at a height of zero.

    A corner's edges run along its axes, even if left-handed. `errors` and `inliers` are those of every pixel.
    `layout` is the target with its markers where they were found.
    """

    base_T_scene: Pose
    height_sigma: float
    errors: Floats
    inliers: Mask
    layout: Target | None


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


def bundle_adjust(
    views: SceneViews, target: Target, odometry: Odometry, stamps: Floats, options: MotionOptions
) -> tuple[MotionSolution, Scene]:
    """Every hypothesis that the drive supports is refined, and the likeliest wins."""
    ideal = options.ideal
    estimates = estimate_from_views(views, odometry, stamps, options.time_offset, ideal=ideal)
    best = max((initial for initial, _ in estimates.values()), key=lambda e: e.evidence.strength)
    odometry = denoised(odometry, stamps[views.sightings[0]], best.corrections, best.path)
    fits = {i: _refine(views, odometry, stamps, *each, ideal) for i, each in estimates.items()}
    winner = _likelier(fits[0], fits[1]) if len(fits) > 1 else next(iter(fits))
    exact = fits[winner]
    step = knocked_step(exact.fit, _path(exact.fit.state), options.tolerance.rotation)
    change = None if step is None else float(stamps[step])
    equipment = EquipmentFit(views, exact, {}, {})
    if not ideal and change is None:  # a free lens would bend to explain a change
        moves = readout_moves(views, exact.fit.state, odometry, stamps)
        equipment = fit_equipment(views, exact, _path(exact.fit.state), moves, options)
        if equipment.remarks()[0]:
            change = mount_covariance(exact, stamps)[1]
    solution = _solution(equipment, stamps, change, options)

    views, fit = equipment.views, equipment.found.fit
    scene, layout = fit.state["scene"].value[0], None
    if isinstance(views, TargetViews) and (placed := found_layout(target, views, fit.state)):
        layout, frame = placed
        scene = frame @ Pose(np.eye(3), np.mean(list(layout.points.values()), axis=0))
    last = solution.path.poses[-1].inverse() @ scene
    return solution, Scene(
        replace(last, rotation=-last.rotation) if winner else last,
        float(np.sqrt(fit.covariance("scene")[:, 2, 2].mean())),
        *equipment.errors(),
        layout,
    )


def _solution(
    equipment: EquipmentFit, stamps: Floats, change: float | None, options: MotionOptions
) -> MotionSolution:
    views, found = equipment.views, equipment.found
    state, values = found.fit.state, found.fit.state["odometry"].value[0]
    covariance, changed = mount_covariance(found, stamps)
    change = changed if change is None else change
    findings, notes = equipment.remarks()
    if INTRINSICS not in state:  # said to be exact, which may be untrue
        free_lens, mount = views.term(free_lens_at=state), ("mount", 0)
        bias, of_lens = check_intrinsics(
            found.fit, free_lens, views.camera, mount, options.tolerance
        )
        also = "" if views.metric else "A corner that is not square has the same effect."
        covariance += np.outer(bias, bias)
        findings += [finding.amended(after=also) for finding in of_lens]
    if change is not None:
        findings, notes = [], []
    if options.ideal:
        bias, of_odometry = check_ideal(found, stamps, metric=views.metric)
        covariance, findings = covariance + np.outer(bias, bias), of_odometry + findings
    of_print = max(options.print_sigma, equipment.stretch / 2)
    scale_sigma = shared_scale_sigma(values[DISTANCE] if views.metric else None, of_print)
    inliers = found.fit.term(PIXELS).used
    shown = np.bincount(views.view, inliers) > np.bincount(views.view) / 2
    shown &= found.fit.term(FLOOR).used
    return MotionSolution(
        mount=state["mount"].value[0],
        covariance=covariance,
        corrections=values,
        corrections_sigma=corrections_sigma(found, stamps),
        stamps=stamps,
        path=_path(state),
        inliers=found.fit.term("steps").used & shown[:-1] & shown[1:],
        change=change,
        metric=views.metric,
        findings=findings,
        converged=has_converged(found.fit),
        scale_sigma=0.0 if options.ideal else scale_sigma,
        notes=notes,
    )


def _likelier(first: RobustFit, second: RobustFit) -> int:
    """0 or 1. Raises UndeterminedError if they differ and neither is clearly better."""
    lead = np.mean(
        [second.cost_with_noise_of(f) - first.cost_with_noise_of(f) for f in (first, second)]
    )
    apart = angle_between(*(f.fit.state["mount"].value.rotation[0] for f in (first, second)))
    if abs(lead) < _MIN_LEAD and apart > _MIN_SEPARATION:
        raise UndeterminedError(_NECKER_REVERSAL)
    return int(lead < 0)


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
    reported, prior = odometry.path(stamps, values), corrections_prior(values)
    path = replace(initial.path, position=unit_length * initial.path.position)
    path = reported if views.loose else path
    bases = np.zeros((count, 6))
    bases[:, _PLANAR] = in_space(path.position, path.heading)
    state: State = {
        "mount": Poses(replace(initial.mount, xyz=unit_length * initial.mount.xyz)[None]),
        "scene": Poses(replace(scene, xyz=unit_length * scene.xyz)[None]),
        "bases": Vectors(bases),
        "odometry": Vectors(values[None]),
    }
    fixed = {
        "mount": HEIGHT_FIXED,
        "odometry": fixed_corrections(ideal=ideal, distance=ideal or not views.metric),
    }
    moments, step = np.arange(count), np.abs(reported.steps()[0]).mean()
    seen, steps = views.term(), odometry_term(odometry, stamps)
    level = 1 + 4 * views.noise**2
    if isinstance(views, TargetViews) and views.loose:
        fixed["bases"] = np.outer(moments == 0, _GAUGE)  # a small marker hardly holds a heading
        state = place_markers(views, state, steps, [prior], in_space(*reported.steps()), fixed)
        level += noise_level(seen.evaluate(state)[0]) ** 2
    else:
        fixed["scene"] = _GAUGE
    width = 2 if views.metric else 6
    bumps = np.array([0.05 * step, 0.01, 0.01])
    noise = {
        PIXELS: VarianceComponents(
            moment=views.view,
            basis=np.ones((len(views.view), 1)),
            kinds=[0] * width,
            least=np.full(width, _MIN_NOISE_PX),
            levels=np.full((1, width), level),
        ),
        "steps": VarianceComponents.of_errors(
            steps.evaluate(state)[0],
            moment=moments[1:],
            basis=odometry.noise_basis(stamps + values[OFFSET], moments[:-1], moments[1:]),
            kinds=(0, 1, 2),
            least=1e-3 * np.array([step, step, 0.05]),
        ),
        FLOOR: VarianceComponents(
            moments,
            np.ones((count, 1)),
            kinds=(0, 1, 1),
            least=bumps / 500,
            levels=bumps[None] ** 2,
        ),
    }
    return solve_robustly(state, [seen, steps, floor_term(count), prior], noise, fixed)


def _path(state: State) -> FloorPath:
    return FloorPath(on_floor(state["bases"].value), state["bases"].value[:, 5])
