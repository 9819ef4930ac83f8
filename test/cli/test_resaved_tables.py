"""Each method gives the same answer from its observations as pandas saves them, however large."""

import csv
import re
import shlex

import pytest
from numpy.testing import assert_allclose

from mirror_calibration.formats import observations
from mirror_calibration.formats.result import read_result

SLOW = [pytest.param(m, marks=pytest.mark.thorough) for m in ("motion", "landmark", "network")]


@pytest.mark.parametrize("method", ["mirror", *SLOW])
def test_an_index_and_ids_as_floats_change_nothing(run, tmp_path, monkeypatch, method):
    printed = run("simulate", method, "--no-images", "--out", tmp_path)[1]
    words = shlex.split(re.search(f"mirror-calibration ({method} .*)", printed)[1])
    assert run(*words, "--no-report", "--out", tmp_path / "before")[0] == 0
    header, *rows = csv.reader((tmp_path / "observations.csv").read_text().splitlines())
    for row in rows:
        row[1] += ".0" * row[1].isdigit()
    with (tmp_path / "observations.csv").open("w") as file:
        csv.writer(file).writerows([["", *header], *([n, *row] for n, row in enumerate(rows))])
    monkeypatch.setattr(observations, "_MAX_PADDED_CHARACTERS", 0)
    assert run(*words, "--no-report", "--out", tmp_path / "after")[0] == 0
    before, after = (read_result(tmp_path / name).transforms for name in ("before", "after"))
    for one, other in zip(before, after, strict=True):
        assert_allclose(one.pose.minus(other.pose), 0, atol=1e-9)
