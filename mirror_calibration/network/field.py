"""Smooth functions of the place on the floor: its height, and the map's warp."""

from dataclasses import dataclass

import numpy as np

from mirror_calibration.estimation.problem import Link, State, Term, linear_term
from mirror_calibration.geometry.arrays import Floats, Ints, dot
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.chain import Backward

FLOOR, WARP = "floor", "warp"  # blocks (N, 1) and (N, 2), with a member for each node
RMS_WEIGHT = 0.55  # a field's sigma, where its nodes are independent and have 1
_MAX_DILATION = 0.1  # of areas, 1 sigma
_AROUND = (np.arange(-1, 2)[:, None] + 1j * np.arange(-1, 2)).ravel()


@dataclass(frozen=True, eq=False)
class Field:
    """A quadratic B-spline on a square grid. Only some `nodes` exist, as sorted x + iy in cells."""

    spacing: float
    nodes: np.ndarray

    @classmethod
    def over(cls, places: Floats, spacing: float, max_nodes: int) -> "Field":
        """The grid is coarser than `spacing` where the places (M, 2) would need too many nodes."""
        while True:
            cells = np.unique((places / spacing).round() @ [1, 1j])
            nodes = np.unique(cells[:, None] + _AROUND)
            if len(nodes) <= max_nodes:
                return cls(spacing, nodes)
            spacing *= 1.2

    def at(self, places: Floats) -> tuple[Ints, Floats]:
        """The nodes (9, M) around each place, and their weights (9, M, 3) in the value and in its
        slopes along x and y. One that does not exist counts as zero."""
        cells = (places / self.spacing).round()
        wanted = _AROUND[:, None] + cells @ [1, 1j]
        index = np.searchsorted(self.nodes, wanted).clip(0, len(self.nodes) - 1)
        t = (places / self.spacing - cells).T
        x, y = np.stack([(0.5 - t) ** 2 / 2, 0.75 - t**2, (0.5 + t) ** 2 / 2], axis=1)
        dx, dy = np.stack([t - 0.5, -2 * t, t + 0.5], axis=1) / self.spacing
        weights = np.stack([a[:, None] * b for a, b in ((x, y), (dx, y), (x, dy))], axis=-1)
        return index, weights.reshape(9, -1, 3) * (self.nodes[index] == wanted)[..., None]


@dataclass(frozen=True, eq=False)
class OnFloor:
    """The stage that lifts and tilts the base with the floor beneath it, to first order.

    `weights` (9, M, 3) give its height, and its slopes along the base's x and y.
    """

    nodes: Ints
    weights: Floats

    @classmethod
    def under(cls, map_T_base: Pose, floor: Field, *, inverse: bool = False) -> "OnFloor":
        nodes, weights = floor.at(map_T_base.xyz[:, :2])
        weights[..., 1:] = np.einsum(
            "nmi,mij->nmj", weights[..., 1:], map_T_base.rotation[:, :2, :2]
        )
        return cls(nodes, -weights if inverse else weights)

    @property
    def links(self) -> list[Link]:
        return [(FLOOR, index) for index in self.nodes]

    def apply(self, state: State, points: Floats) -> tuple[Floats, Backward]:
        shape = np.einsum("nm,nmi->mi", state[FLOOR].value[self.nodes, 0], self.weights)
        slope, moved = shape[:, 1:], points.copy(order="F")
        moved[:, :2] -= slope * points[:, 2:]
        moved[:, 2] += shape[:, 0] + dot(slope, points[:, :2])

        def backward(by_out: Floats, _: bool) -> tuple[Floats, list[Floats]]:
            by_level, by_up, by_in = by_out[..., :2], by_out[..., 2:], by_out.copy(order="K")
            by_in[..., :2] += by_up * slope[:, None]
            by_in[..., 2] -= dot(by_level, slope[:, None])
            by_slope = by_up * points[:, None, :2] - by_level * points[:, None, 2:]
            by_shape = np.ascontiguousarray(np.concatenate([by_up, by_slope], axis=2))
            by_nodes = by_shape @ self.weights.transpose(1, 2, 0)
            return by_in, np.split(by_nodes, len(self.nodes), axis=2)

        return moved, backward


def warp_at(warp: Field, places: Floats) -> tuple[Ints, Floats]:
    """The nodes (9, M), and how each (9, M, 3, 2) moves x, y and yaw, which turns by half the curl."""
    nodes, weights = warp.at(places)
    moves = np.zeros((*nodes.shape, 3, 2))
    moves[..., 0, 0] = moves[..., 1, 1] = weights[..., 0]
    moves[..., 2, :] = weights[..., :0:-1] * [-0.5, 0.5]
    return nodes, moves


def dilation_term(warp: Field, places: Floats) -> Term:
    """Bounds the warp's divergence at one of the places in each cell, however wide its prior is.

    No image shows the scale, so a fit would else shrink the world, and every other error with it.
    """
    first = np.unique((places / warp.spacing).round(), axis=0, return_index=True)[1]
    nodes, weights = warp.at(places[first])
    slopes = weights[:, :, None, 1:] / _MAX_DILATION
    return linear_term([((WARP, index), by) for index, by in zip(nodes, slopes, strict=True)])
