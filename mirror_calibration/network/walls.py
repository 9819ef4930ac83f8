"""The prior that cameras hang near walls: the map's occupied cells, thinned and then blurred."""

import numpy as np

from mirror_calibration.estimation.problem import Linearization, State, Term
from mirror_calibration.geometry.arrays import Floats, Mask, dot, transposed
from mirror_calibration.network.site import Grid

_FACE_DEPTH = 0.15  # metres; a thicker obstacle is thinned to its faces, not to its middle
_REACH = 5.0  # sigmas of the blur
_AWAY_FROM_WALLS = 0.05  # the prior's density there, relative to that on a straight wall


def thin(image: Mask) -> Mask:
    """Lines one cell wide along the middle of the shapes (Guo and Hall, CACM 32, 1989)."""
    padded = np.pad(image, 1)
    cells, width = padded.ravel(), padded.shape[1]
    around = np.array([-width, 1 - width, 1, width + 1, width, width - 1, -1, -width - 1])
    alive, before = np.flatnonzero(cells), -1
    while len(alive) != before:
        before = len(alive)
        for half_turn in (0, 4):
            ring = cells[alive + np.roll(around, half_turn)[:, None]]
            sides, corners = ring[::2], ring[1::2]
            onward = corners | np.roll(sides, -1, axis=0)
            neighbours = np.minimum((sides | corners).sum(axis=0), onward.sum(axis=0))
            spare = ((~sides & onward).sum(axis=0) == 1) & (neighbours >= 2) & (neighbours <= 3)
            spare &= ~((ring[4] | ring[5] | ~ring[7]) & ring[6])
            cells[alive[spare]] = False
            alive = alive[~spare]
    return padded[1:-1, 1:-1]


def wall_points(grid: Grid) -> Floats:
    """The thinned walls, as points (N, 3) of the map."""
    occupied = deep = grid.occupied
    for _ in range(max(round(_FACE_DEPTH / grid.resolution), 1)):
        edged = np.pad(deep, 1, mode="edge")
        deep = deep & edged[2:, 1:-1] & edged[:-2, 1:-1] & edged[1:-1, 2:] & edged[1:-1, :-2]
    return grid.centres(thin(occupied & ~deep))


class Walls:
    """The blurred map is a sum of Gaussians, one on each wall point, so it is evaluated exactly."""

    def __init__(self, grid: Grid, sigma: float) -> None:
        self.grid, self.sigma = grid, max(sigma, grid.resolution)
        points = wall_points(grid)[:, :2]
        self._points = points[np.argsort(points[:, 0])]

    def term(self, positions: Floats) -> Term:
        """For cameras now at `positions` (C, 3). Each counts by the chance that it is on a wall."""
        near = self._near(positions[:, :2])
        density = np.exp(-0.5 * np.square((near - positions[:, None, :2]) / self.sigma).sum(axis=2))
        density = density.sum(axis=1) * self.grid.resolution / (self.sigma * np.sqrt(2 * np.pi))
        scale = np.sqrt(density / (density + _AWAY_FROM_WALLS))[:, None]

        def evaluate(state: State) -> Linearization:
            # The slope of the blurred map's logarithm: by a straight wall, the distance from it.
            offsets = (state["cameras"].value.xyz[:, None, :2] - near) / self.sigma
            squares = dot(offsets, offsets)
            shares = np.exp(-0.5 * (squares - squares.min(axis=1, keepdims=True)))
            shares /= shares.sum(axis=1, keepdims=True)
            mean = (shares[..., None] * offsets).sum(axis=1)
            centred = offsets - mean[:, None]
            jacobian = np.zeros((len(mean), 2, 6))
            jacobian[..., :2] = np.eye(2) - transposed(shares[..., None] * centred) @ centred
            return scale * mean, [jacobian * scale[..., None] / self.sigma]

        return Term([("cameras", np.arange(len(positions)))], evaluate)

    def _near(self, positions: Floats) -> Floats:
        """The wall points (C, K, 2) within reach of each position, padded with distant ones."""
        reach, found = _REACH * self.sigma, []
        bounds = np.searchsorted(self._points[:, 0], positions[:, :1] + [-reach, reach])
        for position, (first, last) in zip(positions, bounds, strict=True):
            strip = self._points[first:last]
            found.append(strip[np.abs(strip[:, 1] - position[1]) < reach])
        near = np.repeat(positions[:, None] + 100 * reach, max(1, *map(len, found)), axis=1)
        for row, points in zip(near, found, strict=True):
            row[: len(points)] = points
        return near
