"""The `urdf` command on xacro, and on URDFs in other encodings."""

import re

import numpy as np
import pytest

from mirror_calibration.formats import xacro
from mirror_calibration.formats.result import result_text
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.result import Result, Transform

SENSOR = """<robot xmlns:xacro="http://ros.org/wiki/xacro">
<xacro:macro name="sensor" params="name *origin">
  <joint name="${name}_joint" type="fixed">
    <parent link="base_link"/><child link="${name}_link"/><xacro:insert_block name="origin"/>
  </joint>
  <joint name="${name}_optical_joint" type="fixed">
    <origin rpy="${-pi/2} 0 ${-pi/2}"/>
    <parent link="${name}_link"/><child link="${name}_optical_frame"/>
  </joint>
</xacro:macro></robot>"""
ROBOT = """<robot name="r" xmlns:xacro="http://ros.org/wiki/xacro">
<xacro:include filename="sensor.xacro"/>
<xacro:sensor name="rear"><origin xyz="-0.2 0 0.4"/></xacro:sensor>
<xacro:sensor name="camera">
  <origin xyz="${0.1 * 2} 0 0.4"/>
</xacro:sensor></robot>"""
JOINT = """<joint name="j" type="fixed"><parent link="base_link"/>\r
<child link="camera_optical_frame"/><origin xyz="0.2 0 0.4" rpy="-1.57 0 -1.57"/></joint>"""
ORIGIN = r'<origin xyz="0\.210* -?0\.?0* 0\.40*"'


@pytest.fixture
def urdf(run, tmp_path):
    pose = Pose.from_rpy([0.21, 0, 0.4], [-np.pi / 2, 0, -np.pi / 2])
    transform = Transform("base_link", "camera_optical_frame", pose, 1e-8 * np.eye(6))
    (tmp_path / "result.yaml").write_text(
        result_text(Result("mirror", "good", transforms=[transform]))
    )
    (tmp_path / "sensor.xacro").write_text(SENSOR)

    def call(content, *words):
        (tmp_path / "robot").write_bytes(content.encode() if isinstance(content, str) else content)
        return run("urdf", "--result", tmp_path, "--urdf", tmp_path / "robot", *words)

    return call


def test_xacro_is_expanded_and_the_line_to_change_is_named(urdf, tmp_path):
    pytest.importorskip("xacro")
    status, printed, _ = urdf(ROBOT)
    assert status == 0
    assert re.search(ORIGIN, printed)
    assert f"origin at line 5 of {tmp_path / 'robot'}.\n" in printed
    printed = urdf(ROBOT, "--joint", "camera_optical_joint")[1]
    assert f"line 7 of {tmp_path / 'sensor.xacro'}. That line also makes rear_optical" in printed
    status, _, complaint = urdf(ROBOT.replace("0.1 * 2", "length"))
    assert status == 2
    assert re.search("xacro says: .*length.*> expanded.urdf", complaint)


def test_without_xacro_the_command_that_expands_it_is_given(urdf, tmp_path, monkeypatch):
    monkeypatch.setattr(xacro, "find_spec", lambda _: None)
    rivals = f"<robot><xacro:if>{JOINT}</xacro:if>{JOINT.replace('0.2', '0.3')}</robot>"
    for text in (ROBOT, f"<robot>{JOINT.replace('-1.57', '${-pi/2}')}</robot>", rivals):
        status, _, complaint = urdf(text)
        assert status == 2
        assert f"`xacro {tmp_path / 'robot'} > expanded.urdf`" in complaint
    status, printed, _ = urdf(f"<robot>\n<xacro:arg/>\n{JOINT}</robot>")
    assert status == 0
    assert f"origin at line 4 of {tmp_path / 'robot'}." in printed


@pytest.mark.parametrize(
    ("declared", "encoding", "remark"),
    [
        ("UTF-16", "utf-16", "Maße"),
        ("UTF-8", "utf-16-be", "Maße"),
        ("UTF-16", "utf-8-sig", "Maße"),
        ("UTF-8", "cp1252", "Maße"),
        ("ISO-8859-1", "latin-1", "Maße"),
        ("Shift_JIS", "shift_jis", "カメラ"),
        ("GBK", "gbk", "相机"),
    ],
)
def test_a_copy_keeps_its_encoding(urdf, tmp_path, declared, encoding, remark):
    text = f'<?xml version="1.0" encoding="{declared}"?><robot><!-- {remark} -->{JOINT}</robot>'
    assert urdf(text.encode(encoding), "--out", tmp_path / "copy")[0] == 0
    origin = re.search(ORIGIN + ".*?>", (tmp_path / "copy").read_bytes().decode(encoding))[0]
    assert (tmp_path / "copy").read_bytes() == re.sub("<origin.*?>", origin, text).encode(encoding)
