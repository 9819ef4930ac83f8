"""Each camera's initial pose, by PnP on the reported poses: P3P in MSAC (Torr and Zisserman, 2000).

`estimate_view_poses` takes its points as exact. These share localisation's errors, and are often
near a line, so other minima are looked for around that line.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mirror_calibration.estimation.noise import CAUCHY_SIGMAS, OUTLIER_SIGMAS, median_length
from mirror_calibration.estimation.problem import Linearization, Poses, State, Term
from mirror_calibration.estimation.solver import solve
from mirror_calibration.findings import Finding
from mirror_calibration.geometry import rotations
from mirror_calibration.geometry.arrays import Floats, Ints, group_sums, norm, times, unit
from mirror_calibration.geometry.p3p import solve_p3p
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.network.sightings import SightingTable
from mirror_calibration.network.site import Site
from mirror_calibration.network.straight import MAX_TURN_SIGMA, Line, Pass
from mirror_calibration.network.walls import Walls

MIN_ROWS = 6  # three give a pose, and three more check it
MIN_GLANCES = 3  # of the robot at a camera, for them to settle anything
_SAMPLED_VIEWS, _SAMPLED_ROWS = 80, 320
_TRIPLETS = 40
_MIN_ERROR = 1e-5  # radians
_OTHER_POSE = 0.3  # radians apart; nearer poses refine to one minimum
_BELOW_FLOOR = -0.3  # metres; a camera at floor level may come out this low
_MAX_ERROR = 0.3  # of the rays' own spread; any pose fits about that well
_MAX_ERROR_RATIO = 3.0  # to the best fit's; a pose that is worse was chosen only for its height
_MAX_ROLL_TANGENT = 1 / 3  # 18 degrees: no camera hung upright leans more

# Why a camera is not solved. `checks.camera_finding` fills these in.
TOO_FEW = Finding(
    "too_few_views",
    "{name} is not solved: it was seen too little ({count} usable sightings; it needs "
    "{needed} or more, spread over the floor). {drive}",
)
NO_FIT = Finding(
    "poor_fit",
    "{name} is not solved: no pose fits its sightings. Check that they are this camera's, that "
    "its clock agrees with the robot's, and the robot's localisation.",
)
STRAIGHT = Finding(
    "degenerate_motion",
    "{name} is not solved: it saw the robot only along a straight line, and is free to turn "
    "about that line. {drive}",
)
TWO_POSES = Finding(
    "ambiguous_pose",
    "{name} is not solved: two different poses fit, since it saw the robot in too small an "
    "area. {drive}",
)
UNDER_FLOOR = Finding(
    "below_floor",
    "{name} is not solved: it fits only below the floor. Check that its image is not mirrored, "
    "and the target's pose on the robot.",
)
# What a camera's pose rests on.
UPRIGHT = Finding(
    "ambiguous_pose",
    "{name} saw the robot in so small an area that two poses fit; the upright one was taken. "
    "{drive}",
)
_HANGING = Finding(
    "degenerate_motion",
    "{name} saw the robot only along a straight line, so its turn about that line rests on its "
    "hanging",
)
ON_WALL = _HANGING.amended(after="on the one wall in reach. {drive}")
UPRIGHT_ON_WALL = _HANGING.amended(after="upright on one of the two walls in reach. {drive}")


@dataclass(frozen=True, eq=False)
class InitialPose:
    """`points` (N, 3) are where the camera saw the target, in the map.

    `covariance` is what the fit will not show. The camera must not turn about `held_axis`.
    """

    points: Floats
    pose: Pose | None = None
    finding: Finding | None = None
    covariance: Floats = field(default_factory=lambda: np.zeros((6, 6)))
    held_axis: Floats | None = None
    iterations: int = 0


@dataclass(frozen=True, eq=False)
class _RaySample:
    """A sample of one camera's rays to points of the map, and of the robot's rays to it.

    Those `glances` start at `eyes`, in the map, and meet the camera's marker at its `offset`.
    """

    points: Floats
    rays: Floats
    view: Ints
    floor: float
    eyes: Floats
    glances: Floats
    offset: Floats

    def errors(self, poses: Pose) -> Floats:
        """(K, N, 3) for K poses."""
        return unit((self.points - poses.xyz[:, None]) @ poses.rotation) - self.rays

    def misfits(self, poses: Pose) -> Floats:
        """Squared errors, capped at one limit: a median alone would not see a path's short leg."""
        lengths = norm(self.errors(poses))
        rank = max(lengths.shape[1] // 2, 4)  # three points always fit
        limit = OUTLIER_SIGMAS * (np.partition(lengths, rank, axis=1)[:, rank].min() + _MIN_ERROR)
        return np.square(np.minimum(lengths, limit)).sum(axis=1)

    def scores(self, poses: Pose) -> Floats:
        """The summed logarithms of the errors: of whole images, within them, and of the robot's."""
        errors, sizes = self.errors(poses), np.bincount(self.view)
        means = group_sums(errors.swapaxes(0, 1), self.view, len(sizes)).swapaxes(0, 1)
        groups = [means / sizes[:, None]]
        if (shaped := sizes[self.view] > 2).any():
            groups.append((errors - groups[0][:, self.view])[:, shaped])
        if self.seen_by_robot:
            groups.append(unit(poses.apply(self.offset)[:, None] - self.eyes) - self.glances)
        score = np.zeros(len(poses))
        for lengths in map(norm, groups):
            capped = np.minimum(lengths, 3 * np.median(lengths, axis=1, keepdims=True))
            score += np.log(np.sqrt(np.square(capped).mean(axis=1)) + _MIN_ERROR)
        return np.where(poses.xyz[:, 2] > self.floor + _BELOW_FLOOR, score, np.inf)

    @property
    def seen_by_robot(self) -> bool:
        return len(self.eyes) >= MIN_GLANCES


def initial_poses(
    site: Site, sightings: SightingTable, map_T_base: Pose, walls: Walls | None, seed: int
) -> list[InitialPose]:
    """One for each camera of the site. `map_T_base` is the robot's pose at each sighting."""
    parts, rng = sightings.of_observers(), np.random.default_rng(seed)
    by_robot = np.flatnonzero(sightings.by_robot)
    initials, evidence, guesses = [], {}, []
    for number, camera in enumerate(site.cameras.values()):
        own = parts.get(number, slice(0))
        points = map_T_base[own].apply(sightings.point[own])
        initials.append(InitialPose(points, camera.pose, None if camera.pose else TOO_FEW))
        if not camera.pose and len(points) >= MIN_ROWS:
            back = by_robot[sightings.camera[by_robot] == number]
            sample = _sample(site, sightings, map_T_base, np.arange(own.start, own.stop), back, rng)
            evidence[number] = sample
            guesses.append(_two_guesses(sample, rng))
    if evidence:
        refined, iterations = _refine(list(evidence.values()), Pose.concatenate(guesses))
        for place, (number, sample) in enumerate(evidence.items()):
            initial = _decide(sample, refined[2 * place : 2 * place + 2], walls)
            initials[number] = replace(
                initial, points=initials[number].points, iterations=iterations
            )
    return initials


def ray_term(points: Floats, rays: Floats, camera: Ints) -> Term:
    """The difference between unit rays, in the map, over the block `cameras`."""

    def evaluate(state: State) -> Linearization:
        poses = state["cameras"].value[camera]
        sight, turned = points - poses.xyz, times(poses.rotation, rays)
        ahead = unit(sight)
        by_place = (ahead[:, :, None] * ahead[:, None] - np.eye(3)) / norm(sight)[:, None, None]
        return ahead - turned, [np.concatenate([by_place, rotations.skew(turned)], axis=2)]

    return Term([("cameras", camera)], evaluate)


def _sample(
    site: Site,
    seen: SightingTable,
    map_T_base: Pose,
    own: Ints,
    back: Ints,
    rng: np.random.Generator,
) -> _RaySample:
    camera = list(site.cameras.values())[seen.camera[own[0]]]
    own = own[np.isin(seen.view[own], rng.permutation(np.unique(seen.view[own]))[:_SAMPLED_VIEWS])]
    own, back = rng.permutation(own)[:_SAMPLED_ROWS], rng.permutation(back)[:_SAMPLED_VIEWS]
    eyes: Floats = np.zeros((0, 3))
    glances = eyes
    if len(back) and site.robot.base_T_camera and site.robot.intrinsics:
        map_T_eye = map_T_base[back] @ site.robot.base_T_camera
        eyes = map_T_eye.xyz
        glances = times(map_T_eye.rotation, site.robot.intrinsics.rays(seen.pixel[back]))
    assert camera.intrinsics
    return _RaySample(
        points=map_T_base[own].apply(seen.point[own]),
        rays=camera.intrinsics.rays(seen.pixel[own]),
        view=np.unique(seen.view[own], return_inverse=True)[1],
        floor=float(map_T_base.xyz[own, 2].min()),
        eyes=eyes,
        glances=glances,
        offset=camera.marker_offset,
    )


def _two_guesses(evidence: _RaySample, rng: np.random.Generator) -> Pose:
    """The best pose from three points, and the best that is unlike it."""
    triplets = np.argsort(rng.random((_TRIPLETS, len(evidence.points))), axis=1)[:, :3]
    # Points exactly on a line have no P3P solution; nearly on it, they have one of the right family.
    points = evidence.points[triplets] + rng.normal(0, 1e-3, (_TRIPLETS, 3, 3))
    found, valid = solve_p3p(points, evidence.rays[triplets])
    if not valid.any():
        return Pose(np.eye(3), evidence.points.mean(axis=0) - [0, 0, 10])[None][[0, 0]]
    poses = found[valid].inverse()
    error = evidence.misfits(poses)
    best = error.argmin()
    unlike = rotations.angle_between(poses.rotation, poses.rotation[best]) > 2 * _OTHER_POSE
    return poses[[best, np.where(unlike, error, np.inf).argmin()]]


def _refine(evidence: Sequence[_RaySample], guesses: Pose) -> tuple[Pose, int]:
    twice = [sample for sample in evidence for _ in range(2)]
    camera = np.repeat(np.arange(len(twice)), [len(sample.points) for sample in twice])
    noise = np.array([_error(sample, guesses[i]) for i, sample in enumerate(twice)])[camera]
    term = ray_term(
        np.vstack([s.points for s in twice]), np.vstack([s.rays for s in twice]), camera
    )
    robust = replace(term, cauchy=CAUCHY_SIGMAS * noise, weights=noise**-2.0)
    fit = solve({"cameras": Poses(guesses)}, [robust], max_iterations=10, tolerance=0.3)
    return fit.state["cameras"].value, fit.iterations


def _error(evidence: _RaySample, pose: Pose) -> float:
    """Radians per axis, allowing for what six unknowns absorb."""
    lengths = norm(evidence.errors(pose[None]))
    return float(np.median(lengths) / median_length(2) * (1 + 6 / lengths.size)) + _MIN_ERROR


def _decide(evidence: _RaySample, poses: Pose, walls: Walls | None) -> InitialPose:
    best = poses[int(evidence.misfits(poses).argmin())]
    error = _error(evidence, best)
    inliers = norm(evidence.errors(best[None])[0]) < OUTLIER_SIGMAS * error
    points = evidence.points[inliers]
    if len(points) < MIN_ROWS:
        return InitialPose(points, finding=TOO_FEW)
    seen = Pass(points, evidence.rays[inliers], evidence.view[inliers], best.xyz, error)
    if error > _MAX_ERROR * np.sqrt(seen.rays.var(axis=0).sum()):
        return InitialPose(points, finding=NO_FIT if seen.is_long else TOO_FEW)
    if not evidence.seen_by_robot and seen.leaves_turn_free:
        return _on_wall(points, seen.line, best, walls)
    if seen.is_narrow:
        circles = [seen.line.circle(poses[i]) for i in range(2)]
        poses = Pose.concatenate([_local_minima(evidence, circle) for circle in circles])
        poses = poses if len(poses) else best[None]

    scores = evidence.scores(poses)
    chosen, finding = poses[int(scores.argmin())], None
    # From level with a line, sideways errors do not show, so that pose fits better than the true one.
    chosen_by_robot = seen.is_narrow and evidence.seen_by_robot
    worse = not chosen_by_robot and _error(evidence, chosen) > _MAX_ERROR_RATIO * error
    if worse or not np.isfinite(scores).any():
        return InitialPose(points, finding=UNDER_FLOOR if best.xyz[2] < evidence.floor else NO_FIT)
    # A small or narrow patch of floor looks alike from the opposite side, upside down.
    margin = np.clip(8 / (evidence.view.max() + 1), 0.15, 1.1)  # fewer views, rougher scores
    scores[rotations.angle_between(poses.rotation, chosen.rotation) < _OTHER_POSE] += np.inf
    if scores.min() < evidence.scores(chosen[None])[0] + margin:
        upright = _upright([chosen, poses[int(scores.argmin())]])
        if len(upright) != 1:
            return InitialPose(points, finding=TWO_POSES)
        chosen, finding = upright[0], UPRIGHT
    turn = 0.0 if evidence.seen_by_robot else seen.turn_bias
    return InitialPose(points, chosen, finding, seen.line.swing(chosen, turn))


def _local_minima(evidence: _RaySample, circle: Pose) -> Pose:
    """The poses that fit better than all within 30 degrees of them."""
    scores, reach = evidence.scores(circle), len(circle) // 12
    around = np.min([np.roll(scores, step) for step in range(-reach, reach + 1)], axis=0)
    return circle[np.isfinite(scores) & (scores == around)]


def _upright(poses: Sequence[Pose]) -> list[Pose]:
    return [p for p in poses if abs(p.rotation[2, 0]) < -_MAX_ROLL_TANGENT * p.rotation[2, 1]]


def _on_wall(points: Floats, line: Line, pose: Pose, walls: Walls | None) -> InitialPose:
    places = line.at_walls(pose, walls.grid) if walls else []
    finding = ON_WALL
    if len(places) == 2:
        places, finding = _upright(places), UPRIGHT_ON_WALL
    if not walls or len(places) != 1:
        return InitialPose(points, finding=STRAIGHT)
    turn = walls.sigma / max(float(places[0].xyz[2] - line.centre[2]), 1e-6)
    if turn > MAX_TURN_SIGMA:  # level with the line, the camera swings along the wall
        return InitialPose(points, finding=STRAIGHT)
    return InitialPose(points, places[0], finding, line.swing(places[0], turn), line.direction)
