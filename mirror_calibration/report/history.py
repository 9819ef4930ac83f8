"""What to say of a save, and of the solves that a folder has kept."""

import shlex
from pathlib import Path

from mirror_calibration.formats.result import REPORT_FILE, RESULT_FILE
from mirror_calibration.formats.result_folder import Saved
from mirror_calibration.formats.solves import StoredSolve, earlier_solves
from mirror_calibration.model.result import Result, Transform
from mirror_calibration.report.summary import headline, sigma_text

_RANKS = {"failed": 0, "weak": 1, "good": 2}
# Two solves of like data differ in sigma by less than this factor.
_POORER_SIGMA_RATIO = 2.0


def saved_lines(result: Result, saved: Saved, *, report: bool) -> list[str]:
    written = [RESULT_FILE, REPORT_FILE] if report else [RESULT_FILE]
    lines = ["Wrote " + " and ".join(str(saved.path_of(name)) for name in written)]
    if saved.spared:
        aside = saved.path_of(saved.spared[0]).relative_to(saved.folder).parts[0]
        lines.append(
            f"Left your own {', '.join(saved.spared)} alone; this solve's files are in "
            f"{saved.folder / aside}."
        )
    if earlier := saved.replaced:
        if earlier.result and is_poorer(result, earlier.result):
            lines.append(
                f"! This result ({standing(result)}) is poorer than the answer that it replaces "
                f"({standing(earlier.result)}). To go back:\n  {restore_command(saved.folder, earlier)}"
            )
        else:
            lines.append(f"The answer before it is kept in {earlier.folder}.")
    return lines


def is_poorer(new: Result, old: Result) -> bool:
    """By its verdict, by a camera that it lacks, or by its sigmas."""
    if _RANKS[new.verdict] != _RANKS[old.verdict]:
        return _RANKS[new.verdict] < _RANKS[old.verdict]
    now, before = ({t.child: t for t in r.transforms if t.image is None} for r in (new, old))
    return bool(now and set(now) < set(before)) or any(
        _is_less_certain(now[child], before[child]) for child in now.keys() & before.keys()
    )


def standing(result: Result) -> str:
    if len(result.transforms) == 1:
        return f"{result.verdict}, +- {sigma_text(result.transforms[0])}"
    return (
        f"{result.verdict}, {len(result.transforms)} poses" if result.transforms else result.verdict
    )


def restore_command(folder: Path, solve: StoredSolve) -> str:
    return shlex.join(
        ["mirror-calibration", "history", str(folder), "--restore", solve.folder.name]
    )


def history_lines(folder: Path) -> list[str]:
    """A line for each solve, the oldest first, under the name that restores it."""
    present, earlier = StoredSolve.find(folder), earlier_solves(folder)
    rows = [(solve.folder.name, solve) for solve in earlier]
    rows += [(f"present, of {present.date:%Y-%m-%d %H:%M:%S}", present)] if present else []
    width = max((len(name) for name, _ in rows), default=0)
    return [f"  {name:{width}}  {_described(solve.result)}" for name, solve in rows]


def _described(result: Result | None) -> str:
    if not result:
        return "cannot be read by this release"
    text = f"{result.method}: {headline(result)}"
    if len(result.transforms) != 1:
        return f"{text}, {len(result.transforms)} poses" if result.transforms else text
    transform = result.transforms[0]
    return f"{text}, {transform.child} +- {sigma_text(transform)}"


def _is_less_certain(new: Transform, old: Transform) -> bool:
    worst_new, worst_old = ((t.sigma * t.observed).reshape(2, 3).max(axis=1) for t in (new, old))
    lost_an_axis = (old.observed & ~new.observed).any()
    return bool(lost_an_axis or (worst_new > _POORER_SIGMA_RATIO * worst_old).any())
