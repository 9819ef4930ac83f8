"""The joint fit of some views' poses and the equipment that they share.

Each view has a pose of its own, also where views are fused, or the arm's errors would pass for the
lens's. Mostly one linearisation, at the equipment as given, is enough.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from mirror_calibration.estimation.causes import Causes, scales_of
from mirror_calibration.estimation.noise import CAUCHY_SIGMAS, MIN_NOISE_PX, pooled_variance
from mirror_calibration.estimation.priors import Evidence, Prior
from mirror_calibration.estimation.problem import Linearization, State, Term, Vectors
from mirror_calibration.estimation.solver import solve
from mirror_calibration.geometry.arrays import Floats, Ints, Mask, dot, group_sums, norm, times
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.landmark.equipment import (
    FLEX,
    MOTION,
    OF_A_VIEW,
    PRINT_AND_SCALE,
    SHAPE,
    SHUTTER,
    Equipment,
    by_lens,
)
from mirror_calibration.landmark.refine import f_test_threshold, of_whole_features
from mirror_calibration.measurement.chain import INTRINSICS
from mirror_calibration.measurement.equipment_priors import (
    LENS_GROUPS,
    PRINT_GROUPS,
    focal_tied_to_lens,
)
from mirror_calibration.measurement.feature_residuals import Pivoted, linearized
from mirror_calibration.measurement.feature_rows import CIRCLE, FeatureRows

_MAX_ROUNDS = 6
_MAX_FEATURES, _MAX_PIXELS_A_CURVE = 240, 6  # of a view; more share their errors
# Scales that leave room for a gross error, while the noise is measured or lost rows are won back.
_WIDE, _WIDE_PART = 16.0, 4.0
# So many features that were left out may be the equipment's fault.
_MIN_LOST, _MIN_LOST_SHARE = 3, 0.1
_MIN_WON_BACK = 0.6
_MIN_LOG_ODDS = 5.0  # against the layout as typed, for it to be corrected


@dataclass(frozen=True, eq=False)
class Sighting:
    """One image's `rows` as given, with a `pose` (`camera_T_target`) and the sources that fit it.

    `scatter` is as in `PoseFit`.
    """

    rows: FeatureRows
    pose: Pose
    inliers: Ints
    scatter: float | None = None


@dataclass(frozen=True, eq=False)
class JointFit:
    """`mean` and `covariance` are of the blocks `intrinsics`, `shape` and `motion`, in a row.

    `prior` is theirs too, before the `scales`. `left_out` marks the markers that fit nowhere.
    `explained` is the RMS in pixels that the equipment took from the residuals.
    """

    equipment: Equipment
    images: Sequence[str]
    prior: Prior
    mean: Floats
    covariance: Floats
    causes: Causes
    scales: Mapping[str, float]
    layout_differs: bool
    left_out: Mask
    explained: float


def fit_equipment(
    equipment: Equipment, sightings: Mapping[str, Sighting], places: Ints
) -> JointFit:
    """The fit, the noise, the gate and the priors' scales, in turn until they agree.

    `places` are those in the model of all the observations.
    """
    problem = Problem.of(equipment, sightings, places)
    state, inliers, scales = problem.start, problem.inliers, dict[str, float]()
    linear = _Linear.at(problem, state, inliers)
    first = variances = linear.variances(linear.residuals)
    # Freeing the lens or the print can only lower the noise. A layout's first is of one marker.
    ceiling, moved = first + (np.inf if equipment.markers else 0), False
    if problem.has_lost_features:
        found = problem.refitted(state, inliers, variances, problem.wide, ceiling, robust=True)
        # Wrong features let the wide priors win back a few of them, by chance.
        if moved := bool(equipment.markers) or found[1][~inliers].mean() > _MIN_WON_BACK:
            state, inliers = found
            linear = _Linear.at(problem, state, inliers)
    for _ in range(_MAX_ROUNDS):
        variances, dispersion = linear.noise(variances, scales)
        evidence = linear.evidence(variances * dispersion)
        causes = evidence.causes({})
        before, scales = scales, focal_tied_to_lens(causes.scales)
        each = scales_of(evidence.groups, scales)
        mean, covariance, log_evidence = evidence.posterior(each)
        differs = bool(equipment.markers) and (
            log_evidence - evidence.posterior(each * ~problem.of_layout)[2] > _MIN_LOG_ODDS
        )
        wider = any(
            scale > 1 and not name.startswith((SHUTTER, FLEX)) for name, scale in scales.items()
        )
        if scales == before or not (moved or wider or differs):
            break
        state, inliers = problem.refitted(state, inliers, variances * dispersion, scales, ceiling)
        linear, moved = _Linear.at(problem, state, inliers), True
    root, markers = problem.prior.root, equipment.markers
    return JointFit(
        equipment=equipment,
        images=list(sightings),
        prior=problem.prior,
        mean=root @ mean,
        covariance=root @ covariance @ root.T,
        causes=causes,
        scales=scales,
        layout_differs=differs,
        left_out=markers.left_out(problem.owners, inliers) if markers else np.zeros(0, bool),
        explained=float(np.sqrt(max(np.median(first - variances), 0))),
    )


def without_evidence(equipment: Equipment) -> JointFit:
    """The priors alone, for views that are each too poor to say anything."""
    prior, none = reduce(Prior.followed_by, equipment.priors), np.zeros(len(equipment.fitted), bool)
    causes, covariance = Causes([], np.zeros((1, 0)), np.ones(1)), prior.root @ prior.root.T
    return JointFit(equipment, [], prior, prior.mean, covariance, causes, {}, False, none, 0.0)


@dataclass(frozen=True, eq=False)
class Problem:
    """A row for each pixel, view by view. The two bases are taken at the poses of the `start`."""

    equipment: Equipment
    rows: FeatureRows
    view: Ints
    places: Ints
    inliers: Mask
    start: State
    priors: list[Prior]
    shape_basis: Floats
    motion_basis: Floats
    least_variances: Floats

    @classmethod
    def of(cls, equipment: Equipment, sightings: Mapping[str, Sighting], places: Ints) -> "Problem":
        rng, count = np.random.default_rng(equipment.options.seed), len(sightings)
        views, inliers, pivots, shapes, motions = [], [], [], [], []
        for number, seen in enumerate(sightings.values()):
            rows = seen.rows.thinned(_MAX_FEATURES, _MAX_PIXELS_A_CURVE, rng)
            block = Pivoted.about(rows, seen.pose[None])
            found = linearized(rows, block, np.zeros(1, dtype=np.intp))
            motion = np.zeros((len(rows), 2, count, OF_A_VIEW))
            motion[:, :, number] = equipment.by_motion(rows, found, seen.pose)
            rows, motion = rows[found.in_front], motion[found.in_front]
            views.append(rows)
            inliers.append(np.isin(rows.source, seen.inliers))
            pivots.append(block.pivots[0])
            shapes.append(equipment.shape_basis(rows, places[rows.source], seen.pose))
            motions.append(motion.reshape(len(rows), 2, OF_A_VIEW * count))
        priors = [*equipment.priors, equipment.motion_prior(count)]
        poses = Pivoted(Pose.stack([seen.pose for seen in sightings.values()]), np.array(pivots))
        start = {"poses": poses, **{prior.block: Vectors(prior.mean[None]) for prior in priors}}
        rows = FeatureRows.concatenate(views)
        view = np.repeat(np.arange(count), [len(own) for own in views])
        return cls(
            equipment, rows, view, places[rows.source], np.concatenate(inliers), start, priors,
            np.concatenate(shapes), np.concatenate(motions),
            np.square([seen.scatter or 0.0 for seen in sightings.values()]),
        )  # fmt: skip

    @cached_property
    def prior(self) -> Prior:
        return reduce(Prior.followed_by, self.priors)

    @cached_property
    def owners(self) -> Ints:
        return self.equipment.owners(self.places)

    @cached_property
    def of_layout(self) -> Mask:
        markers, first = self.equipment.markers, self.equipment.lens_unknowns + PRINT_AND_SCALE
        index = np.arange(len(self.prior.mean)) - first
        return (index >= 0) & (index < (markers.unknowns if markers else 0))

    @cached_property
    def blooms(self) -> Floats:
        """The errors (M, 2, 2) of circles that look too large: by a factor, and by some pixels."""
        by_radius = linearized(self.rows, self.start["poses"], self.view).jacobian[..., 6]
        return np.dstack([by_radius, by_radius / (norm(by_radius)[:, None] + 1e-30)])

    @cached_property
    def groupings(self) -> list[Ints]:
        """Of rows that may share errors: by view, by feature, and by ninths of a view."""
        cells = np.zeros_like(self.view)
        for view in range(int(self.view.max()) + 1):
            own = self.view == view
            cells[own] = (
                self.rows.pixel[own].argsort(axis=0).argsort(axis=0) * 3 // own.sum() @ [1, 3]
            )
        return [self.view, self.places, self.rows.group, 9 * self.view + cells]

    @cached_property
    def has_lost_features(self) -> bool:
        lost = np.bincount(self.rows.group, self.inliers) == 0
        share = 0 if self.equipment.markers else _MIN_LOST_SHARE
        return bool(lost.sum() >= max(_MIN_LOST, share * len(lost)))

    @cached_property
    def wide(self) -> dict[str, float]:
        """Scales that leave room for every usual cause."""
        scales = {
            group: _WIDE
            if group in (*LENS_GROUPS, *PRINT_GROUPS) or group.startswith((SHUTTER, FLEX))
            else _WIDE_PART
            for group in self.prior.groups
            if group
        }
        if markers := self.equipment.markers:
            lost = np.bincount(self.owners, ~self.inliers, len(markers.numbers)) >= _MIN_LOST
            scales |= markers.room_for(lost)
        return scales

    def evaluate(self, state: State) -> Linearization:
        lens, shape, motion = (state[prior.block].value[0] for prior in self.priors)
        camera, rows, poses = self.equipment.camera, self.rows, state["poses"]
        if lens.any():
            rows = rows.through(camera := camera.corrected(lens))
        rows = replace(rows, anchor=rows.anchor + self.shape_basis @ shape)
        found = linearized(rows, poses, self.view)
        by_shape = found.jacobian[..., :3] @ poses.value.rotation[self.view] @ self.shape_basis
        jacobians = by_lens(camera, rows, found, len(lens)), by_shape, self.motion_basis
        return found.error + self.motion_basis @ motion, [found.jacobian[..., :6], *jacobians]

    def refitted(
        self,
        state: State,
        inliers: Mask,
        variances: Floats,
        scales: Mapping[str, float],
        ceiling: Floats,
        *,
        robust: bool = False,
    ) -> tuple[State, Mask]:
        """The minimum, and the rows that fit it. With `robust` all count, under a Cauchy loss.

        The gate takes each view's variance to be no more than its `ceiling`.
        """
        only = np.zeros_like(self.view)
        links = [("poses", self.view), (INTRINSICS, only), (SHAPE, only), (MOTION, only)]
        term = Term(links, self.evaluate, sigma=np.sqrt(variances)[self.view, None])
        term = (
            replace(term, cauchy=CAUCHY_SIGMAS) if robust else replace(term, weights=inliers * 1.0)
        )
        priors = [prior.term(scales) for prior in self.priors]
        fit = solve(state, [term, *priors], max_iterations=30, tolerance=0.3)
        squares = np.square(fit.residuals[0]).sum(axis=1) * variances[self.view]
        costs = np.bincount(self.view, squares * inliers)
        dofs = np.bincount(self.view, self.rows.equations * inliers) - 6
        limits = [
            f_test_threshold(dof) * max(min(pooled_variance(cost, dof), most), MIN_NOISE_PX**2)
            for cost, dof, most in zip(costs.tolist(), dofs.tolist(), ceiling.tolist(), strict=True)
        ]
        near = squares <= np.array(limits)[self.view]
        if markers := self.equipment.markers:
            near &= ~markers.beyond_reach(fit.state[SHAPE].value[0, PRINT_AND_SCALE:])[self.owners]
        return fit.state, of_whole_features(self.rows, near)


@dataclass(frozen=True, eq=False)
class _Linear:
    """The inliers' residuals (M, 2) with the equipment as given, and their `design` (M, 2, d) by its
    unknowns in units of the prior. Each view's pose has taken what it can of both, and so has the
    size that its circles seem to have."""

    problem: Problem
    inliers: Mask
    residuals: Floats
    design: Floats

    @classmethod
    def at(cls, problem: Problem, state: State, inliers: Mask) -> "_Linear":
        errors, (by_pose, *by_equipment) = problem.evaluate(state)
        jacobian = np.concatenate(by_equipment, axis=2)
        values = np.concatenate([state[prior.block].value[0] for prior in problem.priors])
        root, size = problem.prior.root, problem.equipment.lens_unknowns
        design = jacobian * np.diag(root)
        design[..., :size] = jacobian[..., :size] @ root[:size, :size]  # the rest is diagonal
        both = np.dstack([errors - jacobian @ values, design]) * inliers[:, None, None]
        for view in range(len(state["poses"].value)):
            own = inliers & (problem.view == view)
            free = by_pose[own]
            if (problem.rows.kind[own] == CIRCLE).any():
                free = np.dstack([free, problem.blooms[own]])
            span = np.linalg.qr(free.reshape(-1, free.shape[2]))[0]
            flat = both[own].reshape(-1, both.shape[2])
            both[own] = (flat - span @ (span.T @ flat)).reshape(-1, *both.shape[1:])
        return cls(problem, inliers, both[..., 0], np.ascontiguousarray(both[..., 1:]))

    def evidence(self, variances: Floats) -> Evidence:
        weights = variances[self.problem.view, None] ** -0.5
        design = (self.design * weights[..., None]).reshape(-1, self.design.shape[2])
        pull = -(self.residuals * weights).ravel() @ design
        return Evidence(self.problem.prior.groups, design.T @ design, pull)

    def variances(self, residuals: Floats, leverage: Floats | float = 0.0) -> Floats:
        """Of a pixel in each view. A view may seem better than the rest by chance."""
        view = self.problem.view
        costs = np.bincount(view, dot(residuals, residuals))
        dofs = np.bincount(view, (self.problem.rows.equations - leverage) * self.inliers) - 6
        own = np.array(list(map(pooled_variance, costs.tolist(), dofs.tolist())))
        own = own * (1 + 2 / dofs.clip(2))  # it is itself uncertain
        return np.maximum(np.maximum(own, np.median(own)), self.problem.least_variances)

    def noise(self, variances: Floats, scales: Mapping[str, float]) -> tuple[Floats, float]:
        """The `variances` that no usual cause explains, and their overdispersion.

        That is how much more the pulls on the lens and the print scatter, between views or between
        features, than independent pixels' would.
        """
        problem, groups = self.problem, self.problem.prior.groups
        wide = np.maximum(scales_of(groups, scales), scales_of(groups, problem.wide))
        mean, covariance, _ = self.evidence(variances).posterior(wide)
        residuals = self.residuals + self.design @ mean
        influence = (self.design.reshape(-1, len(mean)) @ covariance).reshape(self.design.shape)
        leverage = (influence * self.design).sum(axis=(1, 2)) / variances[problem.view]
        shared = problem.equipment.lens_unknowns + PRINT_AND_SCALE
        pulls = times(influence[..., :shared].swapaxes(1, 2), residuals)
        pulls /= np.sqrt(np.diag(covariance)[:shared]) * variances[problem.view, None]
        sums = [
            np.square(group_sums(pulls, group, int(group.max()) + 1)).sum()
            for group in problem.groupings
        ]
        dispersion = max(max(sums) / (np.square(pulls).sum() + 1.0), 1.0)
        return self.variances(residuals, leverage), float(dispersion)
