"""A ready input folder."""

from collections.abc import Iterable
from dataclasses import dataclass

from mirror_calibration.model.result import Result


@dataclass(frozen=True, eq=False)
class Dataset:
    """`files` are names and contents, made as they are iterated; pictures go under `images/`.

    `arguments` solve it, with `{out}` for the folder.
    """

    truth: Result
    files: Iterable[tuple[str, str | bytes]]
    arguments: str
