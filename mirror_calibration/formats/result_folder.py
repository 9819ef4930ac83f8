"""Putting a solve into a folder, with no harm to the user's files or to earlier answers.

The new files are first written in full in a hidden folder, and the old ones linked into
`earlier_results/`. Then the old files go, the result first, and the new ones come in, the result
last. Signals wait for all of that. After a kill or a power cut the folder thus never mixes two
solves, and the next use of it completes the swap.
"""

import os
import shutil
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import chain, count
from pathlib import Path

from mirror_calibration.errors import InputError
from mirror_calibration.formats.atomic import locked, uninterrupted
from mirror_calibration.formats.manifest import (
    Manifest,
    digest,
    file_digest,
    is_taken,
    remove_files,
)
from mirror_calibration.formats.result import REPORT_FILE, RESULT_FILE, result_text
from mirror_calibration.formats.solves import (
    ASIDE_FOLDER,
    EARLIER_FOLDER,
    LAST_ANSWER,
    MANIFEST,
    StoredSolve,
    last_answer,
    plain_name,
)
from mirror_calibration.formats.text import check_writable, naming, write_files
from mirror_calibration.formats.view_images import IMAGES_FOLDER
from mirror_calibration.model.result import Result

_STAGING, _INCOMING, _OUTGOING = ".solve_unfinished", ".solve_incoming", ".outgoing.json"
Files = Mapping[str, str | bytes]


@dataclass(frozen=True, eq=False)
class Saved:
    """`replaced` is the last answer before this solve, where it is now kept.

    `spared` are the user's files that have names of the solve's, and `moved` gives the path in the
    folder of each file that therefore went elsewhere.
    """

    folder: Path
    replaced: StoredSolve | None
    spared: list[str]
    moved: Mapping[str, str]

    def path_of(self, name: str) -> Path:
        return self.folder / self.moved.get(name, name)


def check_result_folder(folder: Path) -> None:
    """Fail before the work, not after it, if no result could be saved there."""
    check_writable(folder)
    complete_swap(folder)
    _present_solve(folder)


def save_result(
    folder: Path, result: Result, inputs: Files, products: Files | None = None
) -> Saved:
    """`inputs` are needed to solve again and may name each other; each product stands alone."""
    return _install(
        folder, {**inputs, **(products or {}), RESULT_FILE: result_text(result)}, inputs
    )


def restore_solve(folder: Path, solve: StoredSolve) -> Saved:
    """Make an earlier solve the present one again, under its own date."""
    with naming(solve.folder):
        files = {plain_name(name): (solve.folder / name).read_bytes() for name in solve.files}
    return _install(folder, files, files.keys() - {RESULT_FILE, REPORT_FILE}, solve.date)


def complete_swap(folder: Path) -> None:
    """Finish what a killed process began, if anything."""
    if os.path.lexists(folder / _INCOMING):
        with naming(folder), locked(folder), uninterrupted():
            _swap(folder)


def _present_solve(folder: Path) -> StoredSolve | None:
    with naming(folder):
        solve = StoredSolve.find(folder)
    if not solve and os.path.lexists(folder / RESULT_FILE):
        raise InputError(
            f"{folder / RESULT_FILE}: is no result of a solve, and would be lost; move it, or "
            "choose another folder"
        )
    return solve


def _install(
    folder: Path, files: Files, together: Collection[str], date: datetime | None = None
) -> Saved:
    with naming(f"{folder}: cannot write"):
        folder.mkdir(parents=True, exist_ok=True)
    with locked(folder), uninterrupted():
        with naming(folder):
            _swap(folder)
        present = _present_solve(folder)
        with naming(f"{folder}: cannot write"):
            old = present.files if present else {}
            spared, moved = _places(folder, files, together, old)
            placed = {moved.get(name, name): content for name, content in files.items()}
            # A command that reads its inputs from this folder must still find them next time.
            placed |= {name: files[name] for name in moved if old.get(name) == digest(files[name])}
            try:
                _stage(folder / _STAGING, placed, Manifest.of(placed, date), old)
                replaced = _keep_earlier(folder, present)
                (folder / _STAGING).rename(folder / _INCOMING)
            finally:
                shutil.rmtree(folder / _STAGING, ignore_errors=True)
            _swap(folder)
            _link_last_answer(folder, replaced)
    return Saved(folder, replaced, spared, moved)


def _places(
    folder: Path, files: Files, together: Collection[str], old: Mapping[str, str]
) -> tuple[list[str], dict[str, str]]:
    """As in `Saved`. If one of the files `together` must go elsewhere, they all do."""

    def is_users(name: str) -> bool:
        return name not in old and is_taken(folder, name)

    spared = [name for name in files if is_users(name)]
    moving = {*spared, *(together if any(name in together for name in spared) else ())}
    asides = chain([ASIDE_FOLDER], (f"{ASIDE_FOLDER}_{number}" for number in count(2)))
    aside = next(a for a in asides if not any(is_users(f"{a}/{name}") for name in moving))
    return spared, {name: f"{aside}/{name}" for name in moving}


def _stage(staging: Path, files: Files, manifest: Manifest, old: Mapping[str, str]) -> None:
    shutil.rmtree(staging, ignore_errors=True)
    lists = {MANIFEST: manifest.text, _OUTGOING: Manifest(manifest.date, old).text}
    linked = _link_images(staging, manifest)
    write_files(
        {staging / n: content for n, content in {**files, **lists}.items() if n not in linked}
    )


def _link_images(staging: Path, manifest: Manifest) -> set[str]:
    """Those that the folder holds already take no more room. Returns their names."""
    digests, linked = manifest.digests, set[str]()
    if not (images := [name for name in digests if IMAGES_FOLDER in name.split("/")]):
        return linked
    held: dict[str, Path] = {}
    for place in (*sorted(staging.parent.glob(f"{EARLIER_FOLDER}/[!.]*")), staging.parent):
        if listed := Manifest.read(place / MANIFEST):
            held |= {sha: place / name for name, sha in listed.digests.items()}
    for name in images:
        if (same := held.get(digests[name])) and file_digest(same) == digests[name]:
            (staging / name).parent.mkdir(parents=True, exist_ok=True)
            with suppress(OSError):  # a file system without hard links
                os.link(same, staging / name)
                linked.add(name)
    return linked


def _keep_earlier(folder: Path, present: StoredSolve | None) -> StoredSolve | None:
    """Date the present solve, and return the last answer where it is now kept."""
    undated = folder / LAST_ANSWER
    answer = present if present and present.is_answer else last_answer(folder)
    if not undated.is_symlink() and (solve := StoredSolve.find(undated)):
        place = undated.rename(_dated_place(folder, solve.date))
        if answer and answer.folder == undated:
            answer = StoredSolve.find(place)
    if not present:
        return answer
    kept = _archive(folder, present)
    return kept if present.is_answer else answer


def _archive(folder: Path, solve: StoredSolve) -> StoredSolve:
    manifest = Manifest(solve.date, solve.files)
    for earlier in folder.glob(f"{EARLIER_FOLDER}/{_date_name(solve.date)}*"):
        if (kept := StoredSolve.find(earlier)) and kept.holds_all_of(solve):  # it had been restored
            return kept
    unfinished = folder / EARLIER_FOLDER / _STAGING
    shutil.rmtree(unfinished, ignore_errors=True)
    for name in solve.files:
        (unfinished / name).parent.mkdir(parents=True, exist_ok=True)
        try:
            os.link((folder / name).resolve(), unfinished / name)
        except OSError:  # a file system without hard links
            shutil.copy2(folder / name, unfinished / name)
    write_files({unfinished / MANIFEST: manifest.text})
    return StoredSolve(unfinished.rename(_dated_place(folder, solve.date)), manifest)


def _date_name(date: datetime) -> str:
    return f"{date:%Y-%m-%d_%H-%M-%S}"


def _dated_place(folder: Path, date: datetime) -> Path:
    (folder / EARLIER_FOLDER).mkdir(exist_ok=True)
    names = chain([_date_name(date)], (f"{_date_name(date)}_{number}" for number in count(2)))
    places = (folder / EARLIER_FOLDER / name for name in names)
    return next(place for place in places if not os.path.lexists(place))


def _swap(folder: Path) -> None:
    """Safe to run again from any point."""
    incoming = folder / _INCOMING
    if not incoming.is_dir():
        return
    if outgoing := Manifest.read(incoming / _OUTGOING):
        remove_files(folder, list(outgoing.unchanged(folder)))
        (incoming / _OUTGOING).unlink()
    paths = [path for path in incoming.rglob("*") if path.is_file()]
    for path in sorted(paths, key=lambda path: path == incoming / RESULT_FILE):
        place = folder / path.relative_to(incoming)
        if path.name == MANIFEST or not os.path.lexists(place):
            place.parent.mkdir(parents=True, exist_ok=True)
            path.replace(place)
    shutil.rmtree(incoming)


def _link_last_answer(folder: Path, answer: StoredSolve | None) -> None:
    """`last_answer` leads to it for as long as the present solve is a failed one."""
    link, present = folder / LAST_ANSWER, StoredSolve.find(folder)
    with suppress(OSError):  # a file system without links
        if link.is_symlink() and link.readlink().parts[0] == EARLIER_FOLDER:
            link.unlink()
        if answer and present and not present.is_answer:
            link.symlink_to(Path(EARLIER_FOLDER, answer.folder.name))
