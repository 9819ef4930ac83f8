"""Trajectories: TUM text, or CSV with `stamp,x,y,yaw`."""

import re
from pathlib import Path

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.formats.tables import MOST_BYTES, Table, parse_table, table_text
from mirror_calibration.formats.text import naming, read_text
from mirror_calibration.geometry.arrays import norm
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.trajectory import Trajectory

_PLANAR = ("stamp", "x", "y", "yaw")
_VARIANCES = {"var_x": (0, 0), "cov_xy": (0, 1), "var_y": (1, 1), "var_yaw": (2, 2)}
_TUM = ("stamp", "x", "y", "z", "qx", "qy", "qz", "qw")


def read_trajectory(path: Path) -> Trajectory:
    """The content decides the form, not the file's extension."""
    with naming(path):
        text = read_text(path, MOST_BYTES)
        head = text[:10_000]
        planar = re.search(r"(?i)(^|[,;\t|])[ \"]*yaw[ \"]*([,;\t|]|$)", head, re.MULTILINE)
        trajectory = _read_planar(text) if planar else _read_tum(text)
        if len(trajectory) < 2:
            raise InputError("a trajectory needs poses at two stamps or more")
        return trajectory


def tum_text(trajectory: Trajectory) -> str:
    rows = np.column_stack([trajectory.stamps, trajectory.poses.xyz, trajectory.poses.quaternion])
    return "".join(" ".join(map(repr, row)) + "\n" for row in rows.tolist())


def planar_text(trajectory: Trajectory) -> str:
    values = [trajectory.stamps, *trajectory.poses.planar.T]
    columns = {name: column.tolist() for name, column in zip(_PLANAR, values, strict=True)}
    if trajectory.covariance is not None:
        for name, (row, column) in _VARIANCES.items():
            columns[name] = trajectory.covariance[:, row, column].tolist()
    return table_text(columns)


def _read_planar(text: str) -> Trajectory:
    table = parse_table(text, _PLANAR, list(_VARIANCES))
    stamps, *planar = (table.numbers(name) for name in _PLANAR)
    covariance = None
    if any(name in table.columns for name in _VARIANCES):
        covariance = np.zeros((len(stamps), 3, 3))
        for name, (row, column) in _VARIANCES.items():
            if name in table.columns:
                covariance[:, row, column] = covariance[:, column, row] = table.numbers(name)
            elif row == column:
                raise InputError(f"has variances but no column {name!r}")
        if (negative := (np.einsum("nii->ni", covariance) < 0).any(axis=1)).any():
            raise InputError(f"line {table.lines[negative.argmax()]}: a variance is negative")
    return Trajectory.ordered(stamps, Pose.from_planar(np.column_stack(planar)), covariance)


def _read_tum(text: str) -> Trajectory:
    rows: list[list[str]] = []
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        content = line.partition("#")[0].replace('"', "").strip(" \t;,")
        cells = re.split(r"[\s;]+", content)
        if len(cells) != len(_TUM) or cells[0].endswith(","):
            cells = re.split(r"[\s,]+", content)
        if not content or (not rows and not re.fullmatch(r"[-+.,\deE]+", cells[0])):
            names = [cell.lower() for cell in cells]
            if {"qx", "qw"} <= set(names) and names.index("qw") < names.index("qx"):
                raise InputError(f"line {number}: TUM's order is qx qy qz qw")
            continue
        if len(cells) != len(_TUM):
            raise InputError(
                f"line {number}: {len(cells)} values; expected `{' '.join(_TUM)}`, "
                f"or CSV under the header {','.join(_PLANAR)}"
            )
        rows.append(cells)
        lines.append(number)
    if not rows:
        raise InputError(f"no poses; expected lines of `{' '.join(_TUM)}`")
    table = Table(dict(zip(_TUM, zip(*rows, strict=True), strict=True)), lines)
    values = np.column_stack([table.numbers(name) for name in _TUM])
    if (skewed := np.abs(norm(values[:, 4:]) - 1) > 0.01).any():
        raise InputError(f"line {lines[skewed.argmax()]}: the quaternion's length is not 1")
    return Trajectory.ordered(values[:, 0], Pose.from_quaternion(values[:, 1:4], values[:, 4:]))
