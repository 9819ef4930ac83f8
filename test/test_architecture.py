"""The tree keeps to docs/architecture.md, and the files for ROS agree with the code."""

import ast
import re
import subprocess
import sys
from collections import Counter
from importlib import import_module
from importlib.metadata import entry_points
from xml.etree import ElementTree

import pytest
import yaml
from support.data import ROOT

from mirror_calibration.methods import METHODS, NODES
from mirror_calibration.options import declared_options

PACKAGE = ROOT / "mirror_calibration"
LAYERS = [
    ["nodes"],
    ["cli"],
    ["report"],
    ["simulation"],
    ["sources"],
    ["formats"],
    ["tracking"],
    ["options"],
    ["measurement"],
    ["estimation"],
    ["model"],
    ["geometry"],
    ["methods", "findings", "errors"],
]
MATHEMATICS = ("measurement", "estimation", "geometry")
FACES = ("cli", "nodes", "report", "simulation", "formats")
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
ROS = re.compile(
    r"rclpy|launch|launch_ros|ament_index_python|tf2_ros|cv_bridge|\w+_(msgs|srvs|interfaces)"
)
LAUNCH_FILES = sorted((ROOT / "launch").glob("*.xml"))


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield node.module.split(".")
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def own_imports():
    """For each module but a package's own, its parts and those of every module of ours that it imports."""
    for path in PACKAGE.glob("*/**/*.py"):
        ours = [tuple(rest) for top, *rest in imports(path) if top == PACKAGE.name and rest]
        yield path.relative_to(PACKAGE).with_suffix("").parts, ours


def test_imports_point_down():
    """A method may import all that is shared. Nothing else imports a method."""
    for module, imported in own_imports():
        own = module[0]
        for other in imported:
            if other[0] in METHODS:
                assert other[0] == own, f"{module} imports {other}"
            elif own not in METHODS and other[0] != own:
                assert DEPTH[other[0]] > DEPTH[own], f"{module} imports {other}"


def test_a_methods_mathematics_know_none_of_its_faces():
    for module, imported in own_imports():
        if module[0] in METHODS and module[1] not in FACES:
            faces = [other for other in imported if set(other[:2]) & set(FACES)]
            assert not faces, f"{module} imports {faces}"


def test_only_nodes_know_ros():
    for path in PACKAGE.rglob("*.py"):
        if "nodes" not in path.relative_to(PACKAGE).with_suffix("").parts[:2]:
            for top, *rest in imports(path):
                assert not ROS.fullmatch(top) and "nodes" not in rest[:2], f"{path} imports {top}"


def test_no_shared_file_is_about_one_method():
    """None is named after one. Mathematics aside, each serves two methods or a shared tool."""
    graph = dict(own_imports())

    def reach(modules):
        found = set(modules)
        while more := {other for module in found for other in graph.get(module, ())} - found:
            found |= more
        return found

    shared = {module for module in graph if module[0] not in METHODS and module[-1] != "__init__"}
    tools = reach(shared - {other for imported in graph.values() for other in imported})
    methods = [reach(module for module in graph if module[0] == name) for name in METHODS]
    for module in shared:
        assert not set(module[-1].split("_")) & set(METHODS), module
        if module[0] not in MATHEMATICS and module not in tools:
            assert sum(module in reached for reached in methods) > 1, module


def test_package_xml_names_every_ros_package_imported_or_launched():
    declared = {
        element.text for element in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")
    }
    files = [*PACKAGE.rglob("*.py"), *ROOT.glob("launch/*.py")]
    used = {top for path in files for top, *_ in imports(path) if ROS.fullmatch(top)}
    for path in LAUNCH_FILES:
        used |= {node.get("pkg") for node in ElementTree.parse(path).iter("node")} - {PACKAGE.name}
    assert {name.replace("tf2_ros", "tf2_ros_py") for name in used} <= declared


def test_no_two_test_files_share_a_name():
    """ROS's pytest plugins import each file by its bare name, whatever the import mode."""
    names = Counter(path.name for path in ROOT.glob("test/**/test_*.py"))
    assert [name for name, count in names.items() if count > 1] == []


def test_solving_from_observations_loads_no_slow_library():
    module = f"mirror_calibration.{METHODS['mirror'].commands['mirror'][0]}"
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    others = {f"mirror_calibration.{name}" for name in METHODS if name != "mirror"}
    assert not {"cv2", "scipy", "matplotlib", "rclpy", *others} & set(loaded.stdout.split())


def source_of(executable):
    """A node's own modules and the shared ones, and the names of its method's options, quoted."""
    module = NODES[executable.removesuffix("_node")].partition(":")[0].replace(".", "/")
    files = [PACKAGE / f"{module}.py", *PACKAGE.glob("nodes/ros/*.py")]
    files += PACKAGE.glob(f"{module.partition('/')[0]}/nodes/*.py")
    text = "".join(path.read_text() for path in files)
    for kind in re.findall(r"self\.options\(\s*(\w+)", text):
        place = re.search(rf"from (\S+) import [^\n]*\b{kind}\b", text)[1]
        text += "".join(
            f'"{name}"' for name in declared_options(getattr(import_module(place), kind))
        )
    return text


@pytest.mark.parametrize("path", LAUNCH_FILES, ids=lambda path: path.name)
def test_launch_file_names_only_what_exists(path):
    text, launch = path.read_text(), ElementTree.parse(path).getroot()
    defined = {element.get("name") for tag in ("arg", "let") for element in launch.iter(tag)}
    assert set(re.findall(r"\$\(var (\w+)\)", text)) <= defined
    for name in re.findall(r"\$\(find-pkg-share mirror_calibration\)/([\w./]+)", text):
        assert (ROOT / name).is_file()
    scripts = {script.name for script in entry_points(group="console_scripts")}
    for node in (node for node in launch.iter("node") if node.get("pkg") == "mirror_calibration"):
        assert node.get("exec") in scripts
        for name in {parameter.get("name") for parameter in node.iter("param")} - {
            None,
            "use_sim_time",
        }:
            assert f'"{name}"' in source_of(node.get("exec"))


@pytest.mark.parametrize("path", LAUNCH_FILES, ids=lambda path: path.name)
def test_launch_file_types_its_text_and_remaps_tf(path):
    """Untyped, a folder `2026-12-19` is a date, which ends the launch half way."""
    for node in ElementTree.parse(path).iter("node"):
        for parameter in node.iter("param"):
            if re.fullmatch(r"target|site|result|\w+_(dir|frame)", parameter.get("name", "")):
                assert parameter.get("type") == "str", parameter.attrib
        if node.get("exec") not in ("tracker_node", "web_node"):
            remapped = {remap.get("from"): remap.get("to") for remap in node.iter("remap")}
            assert (remapped["/tf"], remapped["/tf_static"]) == ("$(var tf)", "$(var tf)_static")


@pytest.mark.parametrize("path", LAUNCH_FILES, ids=lambda path: path.name)
def test_the_first_node_takes_every_value_that_launch_may_refuse(path):
    """Launch does not stop a node that it had only just started when it met the error."""
    first, *later = (
        {
            p.get("value")
            for p in node.iter("param")
            if "$(" in p.get("value", "") and not p.get("type")
        }
        for node in ElementTree.parse(path).iter("node")
    )
    assert set().union(*later) <= first


@pytest.mark.parametrize("path", LAUNCH_FILES, ids=lambda path: path.name)
def test_all_our_nodes_are_supervised_except_in_a_bring_up(path):
    launch = ElementTree.parse(path)
    ours = [node.get("name") for node in launch.iterfind(f".//node[@pkg='{PACKAGE.name}']")]
    supervised = [arg.get("value") for arg in launch.iterfind(".//include/arg[@name='nodes']")]
    assert supervised == ([] if path.name == "publish.launch.xml" else [" ".join(ours)])
    assert not launch.findall(".//*[@on_exit]"), "Humble does not know on_exit"


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*.[ry]*")), ids=lambda path: path.name)
def test_config_file_names_only_parameters_that_exist(path):
    content = yaml.safe_load(path.read_text())
    assert content
    for key, section in content.items():
        if key.startswith("/**/"):
            for name in section["ros__parameters"]:
                assert f'"{name}"' in source_of(key.removeprefix("/**/"))


def test_links_in_the_manual_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md")):
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), f"{page} links to {file}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings
                ]
