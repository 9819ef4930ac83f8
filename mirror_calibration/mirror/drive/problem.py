"""The terms that tie each view's mirror plane to the odometry and to the floor.

The planes stay unknowns in the camera's frame, as with a mirror in a hand. The block `mount` carries
them into the level frame, where a plane is the robot's heading, its distance from the glass, and how
the floor tips it. The robot's place along the glass shows in nothing, and so is no unknown.
"""

import numpy as np

from mirror_calibration.estimation.problem import Linearization, State, Term
from mirror_calibration.geometry.arrays import (
    Floats,
    Ints,
    cross,
    dot,
    tangent_basis,
    transposed,
    unit,
)
from mirror_calibration.geometry.rotations import skew, wrap
from mirror_calibration.measurement.chain import only_member
from mirror_calibration.measurement.floor_path import FloorPath, on_floor, running_sum
from mirror_calibration.measurement.odometry import Odometry
from mirror_calibration.mirror.drive.initialize import facing_away
from mirror_calibration.mirror.problem import mirror_block

MOUNT, LEAN, PLANES = "mount", "lean", mirror_block(0)
STEPS, FLOOR = "steps", "floor"  # the terms' names


def level_planes(state: State, views: Ints) -> tuple[Floats, Floats, Floats]:
    """The planes (M, 4) in the level frame, and their derivatives by the plane and by the mount."""
    mount, stored = state[MOUNT].value[0], state[PLANES].value[views]
    planes, sign = facing_away(stored), np.sign(stored[:, 3])
    normals = planes[:, :3] @ mount.rotation.T
    by_plane, by_mount = np.zeros((len(views), 4, 3)), np.zeros((len(views), 4, 6))
    by_plane[:, :3, :2] = mount.rotation @ transposed(tangent_basis(stored[:, :3]))
    by_mount[:, :3, 3:] = -skew(normals)
    for jacobian in (by_plane, by_mount):
        jacobian[:, 3] = mount.xyz @ jacobian[:, :3]
    by_plane[:, 3, 2], by_mount[:, 3, :3] = 1, normals
    level = np.column_stack([normals, planes[:, 3] + normals @ mount.xyz])
    return level, by_plane * sign[:, None, None], by_mount


def steps_term(odometry: Odometry, stamps: Floats, chain: Ints) -> Term:
    """Each step towards the mirror and each turn as they were seen, less the odometry's."""
    first = np.arange(len(chain) - 1)

    def evaluate(state: State) -> Linearization:
        planes, by_plane, by_mount = level_planes(state, chain)
        reported, by_odometry = odometry.steps(stamps, first, first + 1, state["odometry"].value[0])
        ahead, heading = planes[:-1, :2], -np.angle(on_floor(planes))
        approach = -np.diff(planes[:, 3]) - dot(ahead, reported[:, :2])
        residuals = np.column_stack([approach, wrap(np.diff(heading) - reported[:, 2])])

        by_level = np.zeros((len(chain), 2, 4))  # of minus the distance, and of the heading
        by_level[:, 0, 3] = -1
        by_level[:, 1, :2] = planes[:, 1::-1] * [1, -1] / dot(planes[:, :2], planes[:, :2])[:, None]
        by_first, by_last = -by_level[:-1], by_level[1:]
        by_first[:, 0, :2] = -reported[:, :2]
        by_values = np.concatenate(
            [ahead[:, None] @ by_odometry[:, :2], by_odometry[:, 2:]], axis=1
        )
        return residuals, [
            by_first @ by_plane[:-1],
            by_last @ by_plane[1:],
            by_first @ by_mount[:-1] + by_last @ by_mount[1:],
            -by_values,
        ]

    only = only_member(len(first))
    links = [(PLANES, chain[:-1]), (PLANES, chain[1:]), (MOUNT, only), ("odometry", only)]
    return Term(links, evaluate, name=STEPS)


def floor_term(chain: Ints) -> Term:
    """The z of the mirror's normal, less its `lean`: the floor's bumps, and the glass's ripples."""
    only, by_lean = only_member(len(chain)), -np.ones((len(chain), 1, 1))

    def evaluate(state: State) -> Linearization:
        planes, by_plane, by_mount = level_planes(state, chain)
        return planes[:, 2:3] - state[LEAN].value, [by_plane[:, 2:3], by_mount[:, 2:3], by_lean]

    return Term([(PLANES, chain), (MOUNT, only), (LEAN, only)], evaluate, name=FLOOR)


def seen_path(state: State, views: Ints, reported: FloorPath) -> FloorPath:
    """The base's, from the mirror's foot, with x into the glass. Only y is from the odometry."""
    planes = level_planes(state, views)[0]
    across = on_floor(planes)
    heading = np.unwrap(-np.angle(across) - reported.heading) + reported.heading
    along = running_sum((np.exp(1j * heading[:-1]) * reported.steps()[0]).imag)
    return FloorPath(-planes[:, 3] / np.abs(across) + 1j * along, heading)


def glass_anchors(state: State, views: Ints, reported: FloorPath) -> Floats:
    """One point of the glass, before the middle of the drive, in each view's camera frame (V, 3).

    The light meets a fixed mirror in ever new places, where a curved one has other slopes.
    """
    mount, planes = state[MOUNT].value[0], facing_away(state[PLANES].value[views])
    along = seen_path(state, views, reported).poses.apply(mount.xyz)[:, 1:2]
    sideways = unit(cross(mount.rotation[2], planes[:, :3]))
    anchors = np.full((len(state[PLANES].value), 3), np.nan)
    anchors[views] = planes[:, :3] * planes[:, 3:] + (np.median(along) - along) * sideways
    return anchors
