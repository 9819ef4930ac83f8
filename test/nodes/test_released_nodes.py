"""The nodes keep the parameters, topics and services of version 0.1.0, and resume its data."""

from support.data import ROOT
from support.graph import connections, parameters
from support.released import FIXTURES, RELEASED, RESULTS, assert_same_answer, copy_of

from mirror_calibration.formats.result import read_result

COLLECTED = FIXTURES / "format_1_collected"
SITE = RESULTS["network"] / "site.yaml"
EXACT_EQUIPMENT = ("focal_sigma", "print_sigma", "corner_sigma_deg", "floor_sigma")

# What each needs to start, and to offer all that it has.
GIVEN = {
    "tracker": {"target": ROOT / "config/motion.corner.yaml", "mirrors": 0},
    "solver": {"target": RESULTS["mirror"] / "target.yaml", "mirrors": 3, "reconstruct": True},
    "publisher": {"result": RESULTS["mirror"]},
    "simulator": {"rate": 0.1},
    "motion": {},
    "landmark": {"target": RESULTS["landmark"] / "target.yaml"},
    "camera_network": {"site": SITE},
}


def test_every_parameter_topic_and_service(ros):
    for name, given in GIVEN.items():
        ros.start(name, f"__ns:=/of_{name}", **given)
    for name, released in RELEASED["nodes"].items():
        node, present = f"/of_{name}/{name}", parameters(ros, f"/of_{name}/{name}")
        given = {
            key: value if isinstance(value, int | float) else str(value)
            for key, value in GIVEN[name].items()
        }
        expected = released["parameters"] | given
        assert {key: present.get(key, "absent") for key in expected} == expected, name

        def missing(node=node, released=released):
            return set(released["connections"]) - connections(ros, node)

        try:
            ros.wait(lambda: not missing())
        finally:
            assert missing() == set(), name


def test_what_a_killed_node_collected_resumes_and_solves(ros, tmp_path):
    folder = copy_of(COLLECTED, tmp_path)
    settings = {
        "solver": {"target": folder / "solver/target.yaml", "ideal": True},  # that version's model
        "motion": {"height": 0.825} | dict.fromkeys(EXACT_EQUIPMENT, 0.0),
        "camera_network": {"site": SITE, "ideal": True},
    }
    nodes = {
        name: ros.start(name, f"__ns:=/of_{name}", output_dir=folder / name, report=False, **given)
        for name, given in settings.items()
    }
    for name, node in nodes.items():
        ros.wait(lambda name=name: ros.status(f"/of_{name}/{name}"))
        reply = ros.call(f"/of_{name}/{name}/solve")
        assert reply.success, node.output
        assert_same_answer(read_result(folder / name), read_result(folder / name / "answer.yaml"))
    for name, node in nodes.items():
        node.interrupt()
        assert not (folder / name / "collected").exists()
