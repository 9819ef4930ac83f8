"""A measurement as a chain of stages, and the one loop that applies the chain rule.

A stage moves points (M, 3), a row for each residual. It either holds its own values, and then costs
no derivative, or names a block of unknowns. A block is free unless the solve is told to hold it
`fixed`, or is given a `prior_term` for it. Derivatives run from the pixels backwards, as in
reverse-mode automatic differentiation.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mirror_calibration.estimation.problem import Linearization, Link, State, Term
from mirror_calibration.geometry.arrays import Floats, Ints
from mirror_calibration.geometry.camera import Camera

PIXELS = "pixels"  # the name of a reprojection term
INTRINSICS = "intrinsics"  # a block (1, d) of the corrections that `Camera.corrected` takes

# From the residuals' derivative (M, k, 3) by a stage's output, and whether any earlier stage has
# unknowns: their derivative by its input (unused if none has), and by each block that it links to.
Backward = Callable[[Floats, bool], tuple[Floats, list[Floats]]]


class Stage(Protocol):
    @property
    def links(self) -> Sequence[Link]: ...

    def apply(self, state: State, points: Floats) -> tuple[Floats, Backward]: ...


@dataclass(frozen=True, eq=False)
class Lens:
    """The end of a chain. With `free`, the block `intrinsics` corrects the camera."""

    camera: Camera
    free: bool = False

    def project(self, state: State, points: Floats) -> tuple[Floats, Floats, list[Floats]]:
        """The pixels, their derivative by the points, and by the corrections if those are free."""
        if not self.free:
            return *self.camera.project_with_jacobian(points), []
        corrections = state[INTRINSICS].value[0]
        camera = self.camera.corrected(corrections)
        by_corrections = camera.intrinsics_jacobian(points, len(corrections))
        return *camera.project_with_jacobian(points), [by_corrections]


@dataclass(frozen=True, eq=False)
class Lenses:
    """Several cameras, each of some of the rows. With `members`, the block `intrinsics` (C, d)
    corrects them: it says by which of its members, for each row."""

    cameras: Sequence[tuple[Camera, slice]]
    members: Ints | None = None

    @property
    def free(self) -> bool:
        return self.members is not None

    def project(self, state: State, points: Floats) -> tuple[Floats, Floats, list[Floats]]:
        pixels = np.empty((len(points), 2), order="F")
        by_point = np.empty((len(points), 2, 3), order="F")
        width = state[INTRINSICS].shape[1] if self.free else 0
        by_corrections = np.empty((len(points), 2, width), order="F")
        for given, rows in self.cameras:
            camera = given
            if self.members is not None:
                camera = given.corrected(state[INTRINSICS].value[self.members[rows][0]])
                by_corrections[rows] = camera.intrinsics_jacobian(points[rows], width)
            pixels[rows], by_point[rows] = camera.project_with_jacobian(points[rows])
        return pixels, by_point, [by_corrections] if self.free else []


def carry(
    state: State, points: Floats, stages: Sequence[Stage]
) -> tuple[Floats, Callable[[Floats], list[Floats]]]:
    """The points after every stage, and the way from a derivative by those to one per link."""
    backwards = []
    for stage in stages:
        points, backward = stage.apply(state, points)
        backwards.append(backward)

    def jacobians(by_points: Floats) -> list[Floats]:
        found: list[Floats] = []
        for place in reversed(range(len(stages))):
            upstream = any(stage.links for stage in stages[:place])
            by_points, by_links = backwards[place](by_points, upstream)
            found = by_links + found
            if not upstream:
                break
        return found

    return points, jacobians


def reprojection_term(
    points: Floats, stages: Sequence[Stage], lens: Lens | Lenses, pixels: Floats
) -> Term:
    """Modelled minus measured pixels (M, 2). Its links are in the order of their blocks' names."""
    points, pixels = np.asfortranarray(points), np.asfortranarray(pixels)
    links = [link for stage in stages for link in stage.links]
    if lens.free:
        members = lens.members if isinstance(lens, Lenses) else None
        links.append((INTRINSICS, only_member(len(pixels)) if members is None else members))
    order = sorted(range(len(links)), key=lambda place: links[place][0])

    def evaluate(state: State) -> Linearization:
        seen, through_stages = carry(state, points, stages)
        projected, by_seen, by_lens = lens.project(state, seen)
        jacobians = through_stages(by_seen) + by_lens
        return projected - pixels, [jacobians[place] for place in order]

    return Term([links[place] for place in order], evaluate, name=PIXELS)


def only_member(rows: int) -> Ints:
    """The index into a block of one."""
    return np.zeros(rows, dtype=np.intp)
