"""Findings keep their codes from the check that made them to the file, and the manual has them all."""

import ast
import pickle
import re

import pytest
import yaml
from support.data import ROOT
from support.released import RESULTS

from mirror_calibration.errors import InputError
from mirror_calibration.findings import Finding
from mirror_calibration.formats.result import read_result, result_text
from mirror_calibration.model.result import Result


def test_the_manual_lists_exactly_the_codes_in_the_source():
    in_source = {
        call.args[0].value
        for path in (ROOT / "mirror_calibration").rglob("*.py")
        for call in ast.walk(ast.parse(path.read_text()))
        if isinstance(call, ast.Call) and ast.unparse(call.func) == "Finding"
        if isinstance(call.args[0], ast.Constant)
    }
    listed = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/findings.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(in_source)


def test_rewording_keeps_the_code():
    finding = Finding("moved", "It moved by {}.").format("1 mm").amended("Left:", "Fix it.")
    finding = pickle.loads(pickle.dumps(finding))
    assert (finding.code, finding) == ("moved", "Left: It moved by 1 mm. Fix it.")


@pytest.mark.parametrize("method", RESULTS)
def test_a_command_stores_a_code_for_each_reason(run, tmp_path, method):
    scene, out = tmp_path / "scene", tmp_path / "out"
    assert run("simulate", method, "--no-images", "--out", scene)[0] == 0
    views = "--camera camera.yaml --target target.yaml --observations observations.csv"
    words = {
        "motion": f"{views} --odometry odometry.csv",
        "network": "--site site.yaml --poses poses.csv --observations observations.csv",
    }.get(method, views)
    inputs = [word if word[0] == "-" else scene / word for word in words.split()]
    assert run(method, *inputs, "--position-tolerance", 1e-7, "--no-report", "--out", out)[0] == 0

    stored = yaml.safe_load((out / "result.yaml").read_text())
    assert [finding["message"] for finding in stored["findings"]] == stored["reasons"]
    codes = [finding["code"] for finding in stored["findings"]]
    assert "uncertain" in codes
    assert "unknown" not in codes
    assert [finding.code for finding in read_result(out).findings] == codes


def test_reasons_without_codes_are_read_as_unknown(tmp_path):
    stored = yaml.safe_load(result_text(Result.failed("mirror", Finding("moved", "It moved."))))
    file = tmp_path / "result.yaml"
    file.write_text(yaml.safe_dump({**stored, "reasons": ["It moved.", "Added later."]}))
    assert read_result(file).codes == ["moved", "unknown"]

    del stored["findings"]
    file.write_text(yaml.safe_dump(stored))
    assert (read_result(file).reasons, read_result(file).codes) == (["It moved."], ["unknown"])

    file.write_text(yaml.safe_dump({**stored, "findings": [{"message": "It moved."}]}))
    with pytest.raises(InputError, match=r"findings\[0\].code"):
        read_result(file)
