"""Which of a node's views to take back. Views are listed in the order that they were taken."""

from collections.abc import Sequence
from itertools import takewhile

from mirror_calibration.findings import Move
from mirror_calibration.model.observations import Observations

UNDO_SECONDS = 3.0


def last_seconds(views: Sequence[Observations]) -> list[Observations]:
    """Of a video or a drive: the last view, and those taken in the seconds before it."""
    return list(
        takewhile(
            lambda view: 0 <= views[-1].stamp[0] - view.stamp[0] < UNDO_SECONDS, reversed(views)
        )
    )


def before_moves(views: Sequence[Observations], moves: Sequence[Move]) -> list[Observations]:
    names = [str(view.image[0]) for view in views]
    first = max((names.index(move.image) for move in moves if move.image in names), default=0)
    return [
        view
        for place, view in enumerate(views)
        if place < first
        or any(view.stamp[0] < move.stamp and move.camera in ("", view.camera[0]) for move in moves)
    ]
