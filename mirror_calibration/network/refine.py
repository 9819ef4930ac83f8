"""From the initial poses to the joint estimate, with its noise, outliers and delays.

`solve_robustly` does not serve here: the drift's correlation is estimated too, the path is laid out
again as delays change, and a row is readmitted by its predicted variance.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mirror_calibration.estimation.convergence import has_converged
from mirror_calibration.estimation.hat_matrix import HatMatrix
from mirror_calibration.estimation.noise import OUTLIER_SIGMAS, median_length, noise_level
from mirror_calibration.estimation.problem import Poses, State, Term, Vectors, prior_term
from mirror_calibration.estimation.significance import LIKELY, chi_square_limit
from mirror_calibration.estimation.solver import Fit, solve
from mirror_calibration.geometry.arrays import Floats, Mask, dot, group_medians, norm
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.chain import INTRINSICS, PIXELS
from mirror_calibration.measurement.localization import Drive
from mirror_calibration.network.equipment import Equipment
from mirror_calibration.network.initialize import InitialPose
from mirror_calibration.network.noise import Noise, persistence
from mirror_calibration.network.options import NetworkOptions
from mirror_calibration.network.problem import Problem
from mirror_calibration.network.sightings import SightingTable
from mirror_calibration.network.site import Site
from mirror_calibration.network.straight import held_turn_term
from mirror_calibration.network.walls import Walls

# Seconds: the prior on a delay, and what is allowed for in the covariance when none shows.
DELAY_SIGMA, UNSEEN_DELAY = 0.3, 0.02
_MIN_DELAY = 0.001  # seconds, in which a robot moves a millimetre
_CAUCHY_SIGMAS = 4.0
_MAX_ROUNDS, _FEW_ROUNDS, _MAX_PASSES = 12, 3, 5
_NEEDS_WALL = 0.25  # of the wall's sigma; a camera known better than that gains little from it
_SLIGHT_PERSISTENCE = 1.3


class Refinement:
    """The estimate as it improves. After `run`, `hat` is the final fit.

    `inliers` (M,) masks the sightings. `delay_sigmas` are infinite unless delays were looked for.
    """

    def __init__(
        self,
        site: Site,
        sightings: SightingTable,
        drive: Drive,
        initials: Sequence[InitialPose],
        walls: Walls | None,
        options: NetworkOptions,
    ) -> None:
        self._drive, self._walls, self._options = drive, walls, options
        observers = len(initials) + 1
        known = [camera.pose is not None for camera in site.cameras.values()]
        self._fixed = {"cameras": (np.array([not s.pose for s in initials]) | known)[:, None]}
        self.problem = Problem(site, sightings, drive, np.zeros(observers))
        self.state: State = {
            "cameras": Poses(Pose.stack([initial.pose or Pose.identity() for initial in initials])),
            "path": Vectors(np.zeros((self.problem.knots.count, 3))),
            "time_offsets": Vectors(np.zeros((observers, 1))),
        }
        self.iterations = max(initial.iterations for initial in initials)
        self.delay_sigmas = np.full(observers, np.inf)
        self.converged = self.delayed = self._bent = False
        self._inflation, self._by_wall = np.ones(observers), np.ones(len(initials))
        self._held = []
        if axes := {n: s.held_axis for n, s in enumerate(initials) if s.held_axis is not None}:
            held = np.array(list(axes), dtype=np.intp)
            self._held = [held_turn_term(held, self.cameras[held], np.array([*axes.values()]))]
        self._velocity: Floats | None = None

        self.noise, self.inliers = self._first_noise()
        self._admitted = self.inliers

    @property
    def cameras(self) -> Pose:
        return self.state["cameras"].value

    @property
    def corrections(self) -> Floats:
        """At the spots."""
        return self.state["path"].value[self.problem.knots.of_spot]

    @property
    def time_offsets(self) -> Floats:
        return self.problem.applied + self.state["time_offsets"].value[:, 0]

    @property
    def errors(self) -> Floats:
        """Model minus pixel (M, 2)."""
        return self.hat.errors_of(PIXELS)

    @property
    def covariances(self) -> Floats:
        """Of the cameras (C, 6, 6), from the last fit."""
        return np.einsum("ninj->nij", self.hat.block_covariance("cameras"))

    @cached_property
    def lens_covariances(self) -> Floats:
        return np.einsum("ninj->nij", self.hat.block_covariance(INTRINSICS))

    def run(self) -> "Refinement":
        """Exact equipment first: that is quicker, and safe from a rough start."""
        self._settle(rough=not self._options.ideal)
        problem, drive = self.problem, self._drive
        spots = drive.poses.poses.xyz[drive.spots, :2] + self.corrections[:, :2]
        places = problem.map_T_base.xyz[:, :2], spots
        equipment = Equipment(problem.site, problem.sightings, *places, self._options)
        if equipment:
            if self._walls:
                # A wall would pull the equipment along with a camera that has no need of it.
                spread = np.einsum("nii->n", self.covariances[:, :2, :2])
                self._by_wall = (spread > (_NEEDS_WALL * self._walls.sigma) ** 2).astype(float)
            self.problem.equipment, self.state = equipment, {**self.state, **equipment.as_given}
            self._settle()

        self.noise = self.noise.cautious()
        if equipment:
            self._allow_for_persistence(equipment)
        velocity = self._velocity
        if not self.delayed:
            self._velocity = None
            self.state = {**self.state, "time_offsets": Vectors(-self.problem.applied[:, None])}
        self.converged = has_converged(
            self._solve(self._terms(self.inliers), max_iterations=15, tolerance=0.02)
        )
        self._velocity = velocity
        self._linearize(DELAY_SIGMA if self.delayed else UNSEEN_DELAY)
        return self

    def _settle(self, *, rough: bool = False) -> None:
        """The noise and the delays. A `rough` fit's small delays may be the equipment's errors."""
        for done in range(_MAX_PASSES):
            self._learn_noise(_FEW_ROUNDS if rough or done else _MAX_ROUNDS)
            if self._options.estimate_delays:
                self._test_delays()
                self.delayed &= not rough or bool(np.abs(self.time_offsets).max() > UNSEEN_DELAY)
            remaining = np.abs(self.state["time_offsets"].value[:, 0])
            least = UNSEEN_DELAY if rough else _MIN_DELAY
            moved = self.delayed and (remaining > np.maximum(least, self.delay_sigmas)).any()
            between = self.problem.knots.count > len(self._drive.spots)
            curved = between and not self._bent and self._drive.bridged.mean() < 0.9
            if done + 1 == _MAX_PASSES or not (moved or curved):
                break
            self._lay_out_again(np.where(self.delayed, self.time_offsets, 0.0))

    def _allow_for_persistence(self, equipment: Equipment) -> None:
        """Errors that last from image to image say less, of the cameras and of the priors."""
        seen = self.problem.sightings[self.inliers]
        lasting = persistence(seen, self.errors[self.inliers], len(self._inflation))
        self._inflation = np.sqrt(lasting)
        if lasting.max() > _SLIGHT_PERSISTENCE:
            self._linearize(DELAY_SIGMA)
            equipment.weigh(self.hat)

    def _linearize(self, delay_sigma: float) -> None:
        terms = self._terms(self.inliers, delay_sigma)
        self.hat = HatMatrix(self._solve(terms, max_iterations=0), terms)

    def _first_noise(self) -> tuple[Noise, Mask]:
        """From the errors against the reported poses; and the rows that are not far off."""
        problem, seen = self.problem, self.problem.sightings
        observers = len(self.time_offsets)
        step, stated = float(np.median(self._drive.steps)), problem.knots.stated is not None
        errors = problem.pixel_term().evaluate(self.state)[0]
        raw = group_medians(norm(errors), seen.observer, observers) / median_length(2)
        raw[~np.isfinite(raw)] = np.median(raw[np.isfinite(raw)])
        series = errors[np.unique(seen.view, return_index=True)[1]]
        fade = 0.5 * (noise_level(np.diff(series, axis=0)) / max(noise_level(series), 1e-9)) ** 2
        noise = Noise.first_guess(raw / 3, step, stated, fade)
        return noise, norm(errors) <= 3 * OUTLIER_SIGMAS * noise.pixels[seen.observer]

    def _terms(self, used: Mask, delay_sigma: float = DELAY_SIGMA) -> list[Term]:
        noise = replace(self.noise, relative=self.noise.relative * self._inflation)
        terms = self.problem.terms(noise, used, self._velocity)
        no_delay = -self.problem.applied[:, None]
        terms += [prior_term("time_offsets", no_delay, np.eye(1) * delay_sigma**2), *self._held]
        if self._walls and self._by_wall.any():
            terms.append(replace(self._walls.term(self.cameras.xyz), weights=self._by_wall))
        return terms

    def _solve(self, terms: Sequence[Term], **limits: Any) -> Fit:
        vars(self).pop("hat", None)  # there is no room for two at the largest sites
        fit = solve(self.state, terms, fixed=self._fixed, **limits)
        self.state, self.iterations = fit.state, self.iterations + fit.iterations
        return fit

    def _learn_noise(self, rounds: int) -> None:
        """A robust step, a gate, a new noise model and new priors, in turn until they agree."""
        for done in range(rounds):
            if self._options.estimate_delays and (done or self._velocity is not None):
                self._velocity = self.problem.velocity(self.state["path"].value)
            if self._round() and (done or self.problem.equipment):
                break

    def _round(self) -> bool:
        """Whether little changed."""
        pixels, *others = self._terms(self._admitted & self.problem.possible)
        robust = replace(pixels, cauchy=_CAUCHY_SIGMAS)
        fit = self._solve([robust, *others], max_iterations=2, tolerance=3.0)
        squares = dot(fit.residuals[0], fit.residuals[0])
        before, self.inliers = self.inliers, (squares <= OUTLIER_SIGMAS**2) & self.problem.possible
        plain = replace(pixels, weights=self.inliers.astype(float))
        hat = self.hat = HatMatrix(fit, [plain, *others])
        del fit
        equipment = self.problem.equipment
        widened = equipment.weigh(hat) if equipment else False
        self._delay_covariance = hat.block_covariance("time_offsets")[:, 0, :, 0]

        trials = hat.unit_noise(int(np.clip(100_000 // len(hat.used), 6, 32)), self._options.seed)
        followed = hat.explained(trials)
        # A row left out may be far off only because nothing else holds the robot there.
        slack = np.square(hat.by_term(followed)[0]).mean(axis=2).sum(axis=1)
        self._admitted = squares <= OUTLIER_SIGMAS**2 * (1 + slack)
        trials, observer = (trials - followed) * hat.used, self.problem.sightings.observer
        del followed
        self.noise, settled = self.noise.improved(self.problem.knots, hat, trials, observer)
        return settled and not widened and bool((before != self.inliers).mean() < 0.002)

    def _test_delays(self) -> None:
        """Once any delay shows, all are estimated; if none does, all are taken as zero."""
        covariance = self._delay_covariance
        self.delay_sigmas = np.sqrt(np.abs(np.diag(covariance)))
        # One by one, and in combinations: a difference can be plain where neither delay is.
        for directions in (np.eye(len(covariance)), np.linalg.eigh(covariance)[1].T):
            values = directions @ self.time_offsets
            variances = dot(directions @ covariance, directions)
            shown = (variances > 0) & (variances < (0.9 * DELAY_SIGMA) ** 2)
            limit = chi_square_limit(1, LIKELY) + 2 * np.log(2 * shown.sum() + 1)  # Bonferroni
            scatter = variances * (1 - variances / DELAY_SIGMA**2)
            plain = values**2 > np.maximum(limit * scatter, _MIN_DELAY**2)
            self.delayed |= bool((shown & plain).any())

    def _lay_out_again(self, applied: Floats) -> None:
        corrections, remaining = self.corrections, self.time_offsets - applied
        self._drive.bend_through(corrections)
        self._bent, old = True, self.problem
        self.problem = Problem(old.site, old.sightings, self._drive, applied, old.equipment)
        path = Vectors(self.problem.knots.spread(corrections))
        self.state = {**self.state, "path": path, "time_offsets": Vectors(remaining[:, None])}
