"""A result folder's images, and the solve from them."""

import shlex

from mirror_calibration.formats.result import read_result


def solved_from_images(run, monkeypatch, folder):
    """By the command that the result gives for that."""
    monkeypatch.chdir(folder)
    words = shlex.split(read_result(folder).details["solve_from_images"])[1:]
    status, printed, complaint = run(*words, "--no-report")
    assert status == 0, printed + complaint
    return read_result(folder / "again")
