"""How a printed target differs from its drawing: stretch and shear in its plane, and bow out of it."""

from dataclasses import dataclass

import numpy as np

from mirror_calibration.geometry.arrays import Floats, cross, norm, unit

OF_A_PRINT = 5  # unknowns
_MAX_RELIEF = 0.01  # of its size: a target with more is solid, and can only be the wrong size


@dataclass(frozen=True, eq=False)
class PrintShape:
    """`axes` (3, 3) has two rows in the print and its normal. `half` (2,) is half its size.

    It stretches about the `anchor`, which a ruler measures to. Its corners stay in their plane as it
    bows, and its axes share any shear equally.
    """

    axes: Floats
    middle: Floats
    half: Floats
    anchor: Floats
    flat: bool

    @classmethod
    def of(cls, points: Floats) -> "PrintShape":
        variances, directions = np.linalg.eigh(np.cov(points.T))
        normal = directions[:, 0]
        across = np.eye(3)[(np.abs(normal) < 0.6).argmax()]
        across = unit(across - (across @ normal) * normal)
        axes = np.array([across, cross(normal, across), normal])
        low, high = (points @ axes.T).min(axis=0), (points @ axes.T).max(axis=0)
        middle, half = (low + high) / 2 @ axes, np.maximum((high - low)[:2] / 2, 1e-9)
        # Points that are typed in the base frame have their origin far from the print.
        anchor = np.zeros(3) if norm(middle) < 1.5 * norm(half) else middle
        return cls(axes, middle, half, anchor, bool(variances[0] <= _MAX_RELIEF**2 * variances[2]))

    def basis(self, points: Floats) -> Floats:
        """How points move (M, 3, 5) with the stretch of x against y and the shear, which are relative,
        and with the bow along each axis and the twist, which are in metres.

        The overall scale is left out, since no image shows it.
        """
        basis = np.zeros((len(points), 3, OF_A_PRINT), order="F")
        if self.flat:
            across, down, normal = self.axes
            x, y = self.axes[:2] @ (points - self.anchor).T
            u, v = self.axes[:2] @ (points - self.middle).T / self.half[:, None]
            basis[:, :, 0] = (np.outer(x, across) - np.outer(y, down)) / 2
            basis[:, :, 1] = (np.outer(y, across) + np.outer(x, down)) / 2
            bows = np.column_stack([1 - u * u, 1 - v * v, u * v])
            basis[:, :, 2:] = normal[:, None] * bows[:, None]
        return basis
