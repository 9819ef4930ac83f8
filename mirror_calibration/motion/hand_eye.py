"""Planar hand-eye calibration, AX = XB: a camera's own steps against those that odometry predicts.

The equation is Shiu and Ahmad's (IEEE Transactions on Robotics and Automation 5, 1989).
"""

from dataclasses import replace

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.estimation.convergence import has_converged
from mirror_calibration.estimation.noise import VarianceComponents
from mirror_calibration.estimation.problem import Linearization, Poses, State, Term, Vectors
from mirror_calibration.estimation.robust import RobustFit, solve_robustly
from mirror_calibration.estimation.significance import LIKELY
from mirror_calibration.estimation.stretches import (
    HEIGHT_FIXED,
    STRETCHES,
    corrections_sigma,
    mount_covariance,
)
from mirror_calibration.geometry.arrays import Floats, Ints, Mask, dot, times, unit
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import log, skew
from mirror_calibration.measurement.chain import only_member
from mirror_calibration.measurement.floor_path import FloorPath, in_space, lags, levelling, on_floor
from mirror_calibration.measurement.odometry import (
    DISTANCE,
    OFFSET,
    Odometry,
    corrections,
    corrections_prior,
    fixed_corrections,
)
from mirror_calibration.measurement.odometry_checks import NO_RIGID_MOUNTING
from mirror_calibration.measurement.smoothing import denoised
from mirror_calibration.measurement.turning import MAX_TURN
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.motion.degeneracy import check_drive
from mirror_calibration.motion.ideal import check_ideal
from mirror_calibration.motion.initialize import initial_estimate
from mirror_calibration.motion.options import MotionOptions
from mirror_calibration.motion.solution import MotionSolution, shared_scale_sigma

_MAX_OVERLAP = 4
_MIN_VARIANCE_GAIN = 1.2  # less, from longer steps, may be the scatter of the jackknife
_MEMORY = 4  # steps
_OWN_FRAME = (
    "The sigmas allow {:.2f} degrees for the calibration of the sensor that gave the poses, which no "
    "drive can check. Set focal_sigma if that is known better."
)


def step_term(odometry: Odometry, camera: Trajectory, first: Ints, last: Ints, at: State) -> Term:
    """The camera's shift and rotation vector between pairs of its poses, less the prediction.

    Both are along the base's axes as they are `at` that state. Were the measurements turned by the
    unknown mounting instead, the fit would turn their noise to where it counts least.
    """
    frame = at["mount"].value.rotation[0]
    steps = camera.poses[first].inverse() @ camera.poses[last]
    seen = np.hstack([steps.xyz @ frame.T, log(steps.rotation) @ frame.T])
    # Odometry in three dimensions also knows how the base rose and rocked.
    bases = odometry.trajectory.at(camera.stamps + at["odometry"].value[0, OFFSET])
    moved = bases[first].inverse() @ bases[last]
    rocked, tipping = log(moved.rotation) * [1, 1, 0], moved.rotation[:, 2, :2]

    def evaluate(state: State) -> Linearization:
        mount, values = state["mount"].value[0], state["odometry"].value[0]
        reported, by_values = odometry.steps(camera.stamps, first, last, values)
        swing, arm = np.exp(1j * reported[:, 2]), on_floor(mount.xyz)
        rise = moved.xyz[:, 2] + tipping @ mount.xyz[:2]
        shift = in_space(on_floor(reported) + (swing - 1) * arm, rise)
        turn = rocked + reported * [0, 0, 1]
        by_mount, by_step = np.zeros((len(first), 6, 6)), np.zeros((len(first), 6, 3))
        by_mount[:, :3, 0] = in_space(swing - 1, tipping[:, 0])
        by_mount[:, :3, 1] = in_space(1j * (swing - 1), tipping[:, 1])
        by_mount[:, :3, 3:], by_mount[:, 3:, 3:] = skew(shift), skew(turn)
        by_step[:, [0, 1, 5], [0, 1, 2]] = 1
        by_step[:, :3, 2] = in_space(1j * swing * arm)
        back = np.kron(np.eye(2), frame @ mount.rotation.T)
        residuals = times(back, np.hstack([shift, turn])) - seen
        return residuals, [back @ by_mount, back @ by_step @ by_values]

    only = only_member(len(first))
    return Term([("mount", only), ("odometry", only)], evaluate, name="steps")


def solve_hand_eye(
    camera: Trajectory, odometry: Odometry, options: MotionOptions, *, metric: bool
) -> MotionSolution:
    """Single steps show the jumps. Longer ones between the jumps are then used if they tell more,
    as they do where each pose has an error of its own."""
    stamps, offset, ideal = camera.stamps, options.time_offset, options.ideal

    def flatten(axis: Floats) -> tuple[Floats, FloorPath]:
        level = levelling(axis)
        return level, FloorPath.flattened(camera.poses @ Pose(level.T, np.zeros(3)))

    initial = initial_estimate(
        odometry, stamps, camera.poses.rotation, flatten, offset, ideal=ideal
    )
    check_drive(initial.evidence, odometry.path(stamps, corrections(offset=offset)))
    scaled = Trajectory(stamps, replace(camera.poses, xyz=initial.scale * camera.poses.xyz))
    raw, odometry = odometry, denoised(odometry, stamps, initial.corrections, initial.path)
    values = initial.corrections.copy()
    if ideal and metric:  # the odometry is then scaled as the camera's poses were
        values[DISTANCE] = initial.scale
    fixed = {
        "mount": HEIGHT_FIXED,
        "odometry": fixed_corrections(ideal=ideal, distance=ideal and metric),
    }
    state: State = {"mount": Poses(initial.mount[None]), "odometry": Vectors(values[None])}
    prior = corrections_prior(values)
    headings = odometry.headings(stamps + offset)

    def fit(lag: int, usable: Mask) -> tuple[RobustFit, float, Floats, float | None]:
        first, last = _windows(usable, lag, headings)
        basis = odometry.noise_basis(stamps + state["odometry"].value[0, OFFSET], first, last)
        least = 1e-4 * np.repeat([np.sqrt(basis[:, 1]).mean(), 0.1], 3)
        term = step_term(odometry, scaled, first, last, state)
        noise = VarianceComponents.of_errors(term.evaluate(state)[0], first, basis, range(6), least)
        found = solve_robustly(state, [term, prior], {"steps": noise}, fixed)
        overlap = max((last - first).sum() / usable.sum(), 1)
        return found, overlap, *mount_covariance(found, stamps, overlap)

    every = np.ones(len(stamps) - 1, dtype=bool)
    found, overlap, covariance, change = fit(1, every)
    steps = found.fit.term("steps")
    first = _windows(every, 1, headings)[0][steps.used]
    smooth = np.isin(np.arange(len(every)), first)
    # Of the odometry as it came: smoothing makes any error repeat.
    errors = step_term(raw, scaled, first, first + 1, state).evaluate(found.fit.state)[0]
    correlation = _autocorrelation(errors / np.asarray(steps.sigma)[steps.used])
    for lag in lags(int(smooth.sum()) // 4)[2::2]:
        state = found.fit.state
        longer = fit(lag, smooth)
        gain = np.diag(covariance)[~HEIGHT_FIXED] / np.diag(longer[2])[~HEIGHT_FIXED]
        if np.log(gain).mean() < np.log(_MIN_VARIANCE_GAIN):
            break
        found, overlap, covariance, change = longer

    inflation = 1 + (STRETCHES - 1) * correlation
    bias, findings = (
        check_ideal(found, stamps, overlap * inflation, metric=metric)
        if ideal
        else (np.zeros(6), [])
    )
    # A trajectory is of the frame that its sensor's own calibration defines, which no drive checks.
    of_sensor = 0.0 if ideal else options.focal_sigma
    covariance = inflation * covariance + np.outer(bias, bias)
    covariance[3:, 3:] += of_sensor**2 * np.eye(3)
    mount, values = found.fit.state["mount"].value[0], found.fit.state["odometry"].value[0].copy()
    sigma = np.sqrt(inflation) * corrections_sigma(found, stamps, overlap)
    path = FloorPath.flattened(scaled.poses @ mount.inverse())
    # Lengths are in the odometry's units as the initial estimate had them, and become metres.
    metre = 1 / (initial.scale if metric else values[DISTANCE])
    values[DISTANCE], sigma[DISTANCE] = metre * values[DISTANCE], metre * sigma[DISTANCE]
    units = np.repeat([metre, 1], 3)
    xyz, covariance = metre * mount.xyz, covariance * np.outer(units, units)
    if not metric:
        covariance[:3, :3] += np.outer(xyz, xyz) * sigma[DISTANCE] ** 2
    scale_sigma = shared_scale_sigma(values[DISTANCE] if metric else None, of_sensor)
    return MotionSolution(
        mount=replace(mount, xyz=xyz),
        covariance=covariance,
        corrections=values,
        corrections_sigma=sigma,
        stamps=stamps,
        path=replace(path, position=metre * path.position),
        inliers=smooth,
        change=change,
        metric=metric,
        findings=findings,
        converged=has_converged(found.fit),
        scale_sigma=0.0 if ideal else scale_sigma,
        notes=[_OWN_FRAME.format(np.degrees(of_sensor))] if of_sensor else [],
    )


def _autocorrelation(residuals: Floats) -> float:
    """How far one step's error repeats in the next few, along any axis where that is no chance.

    Such errors come from the sensors' algorithms, and return in every like manoeuvre. They can mimic
    another mounting, so the stretches of the drive are taken to share them by as much.
    """
    series = unit(residuals.T)
    repeats = np.array([dot(series[:, lag:], series[:, :-lag]) for lag in range(1, _MEMORY + 1)])
    real = repeats.sum(axis=0) > LIKELY * np.sqrt(_MEMORY / len(residuals))
    return float((repeats * real).max(initial=0))


def _windows(usable: Mask, lag: int, headings: Floats) -> tuple[Ints, Ints]:
    """Pairs of poses up to `lag` apart, with only usable steps between."""
    breaks = np.append(np.flatnonzero(~usable), len(usable))
    first = np.flatnonzero(usable)[:: max(lag // _MAX_OVERLAP, 1)]
    last = np.minimum(first + lag, breaks[np.searchsorted(breaks, first)])
    while (far := np.abs(headings[last] - headings[first]) > MAX_TURN).any():
        last = np.where(far, (first + last) // 2, last)
    if (last > first).sum() < 3:
        raise UndeterminedError(NO_RIGID_MOUNTING.format(detail=": too few steps agree"))
    return first[last > first], last[last > first]
