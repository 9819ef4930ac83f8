"""The page's server and its guards, with this client where the solver and the trackers would be."""

import socket
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from ipaddress import IPv4Address

import cv2
import numpy as np
import pytest
from rcl_interfaces.msg import Log
from sensor_msgs.msg import Image, PointCloud2
from std_srvs.srv import Trigger
from support.data import ROOT
from support.live_mirror import header
from support.ros import LATCHED
from support.web import Page, guide, scans_as

from mirror_calibration.formats.image_codecs import decode_file
from mirror_calibration.formats.result_folder import save_result
from mirror_calibration.mirror.simulation.images import MirrorRenderer
from mirror_calibration.mirror.simulation.scene import mirror_scene
from mirror_calibration.model.result import Result
from mirror_calibration.nodes.compressed_overlay import BYTES_PER_SECOND, JpegBudget
from mirror_calibration.nodes.ros.images import image_message
from mirror_calibration.nodes.web import invitation
from mirror_calibration.nodes.web.cameras import Sightings
from mirror_calibration.nodes.web.reports import last_report
from mirror_calibration.nodes.web.server import MOST_CONNECTIONS
from mirror_calibration.nodes.web.session import MOST_CLIENTS
from mirror_calibration.simulation.rendering import with_noise


def test_only_the_page_with_its_token_is_answered(ros):
    logged, solves = ros.collect(Log, "/rosout", LATCHED), []
    page = Page(ros, ros.start("web", port=0))
    assert scans_as(page.process.output, page.url)
    assert page.state()["solver"] == "awaited"
    assert page.press("solve") == {"success": False, "message": "The solver does not answer."}

    def solve(_, response):
        solves.append(response)
        return Trigger.Response(success=True, message="done")

    ros.node.create_service(Trigger, "~/solve", solve)
    guide(ros, "Tilt it", progress=float("nan"), report=__file__)
    ros.wait(lambda: page.state()["message"] == "Tilt it")
    assert page.state()["progress"] == 0

    for start in ("", "/", f"/{page.token[:-1]}", f"/{page.token}x", "/%ff"):
        for name in ("", "page.js", "state", "picture", "report"):
            assert page.request(f"{start}/{name}").status == 403
        assert page.request(f"{start}/solve", "POST", Origin=page.origin).status == 403
    for origin in ("null", "http://127.0.0.1", f"{page.origin}0", "http://other.example"):
        assert page.request("solve", "POST", Origin=origin).status == 403
        assert page.request("state", Origin=origin).status == 403
    assert page.request("solve", "POST").status == 403
    assert page.request("solve").status == 405
    assert page.request("state?client=%ff").status == 400
    assert [page.request(path).status for path in ("report", "../node.py")] == [404, 404]
    assert page.request(f"/{page.token}").headers["Location"] == f"/{page.token}/"
    headers = page.request("").headers
    assert headers["Referrer-Policy"] == "no-referrer"
    assert "default-src 'none'" in headers["Content-Security-Policy"]
    assert "unsafe" not in headers["Content-Security-Policy"]

    with ThreadPoolExecutor(1) as thread:

        def pressed():
            reply = thread.submit(page.press, "solve")
            ros.wait(reply.done)
            return reply.result()["message"] == "done"

        ros.wait(pressed)
    assert len(solves) == 1

    statuses = [page.request(f"state?client={name}").status for name in ("", *range(MOST_CLIENTS))]
    assert statuses == [200] * MOST_CLIENTS + [503]
    idle = [socket.create_connection(("127.0.0.1", page.port), 5) for _ in range(MOST_CONNECTIONS)]
    assert page.request("").status == 200
    assert idle[0].recv(1) == b""
    for connection in idle:
        connection.close()

    second = ros.start("web", port=page.port)
    assert second.popen.wait(60) == 2
    assert f"127.0.0.1:{page.port}: another program uses that port" in second.output
    page.process.interrupt()
    assert page.process.output.count(page.token) == 1
    assert page.token not in str([*logged, ros.status("/web")])


@pytest.mark.thorough
def test_only_the_camera_that_sees_the_target_is_asked_for_pictures(ros, rng):
    scene, target = mirror_scene(rng, 1), ROOT / "config/demo_target.yaml"
    board = with_noise(MirrorRenderer(scene).render(scene.planes[0]), rng)
    page, images = Page(ros, ros.start("web", port=0)), {}
    guide(ros, "Drive on")
    for name in ("door", "hall", "elsewhere"):
        ros.start("tracker", f"__ns:=/{name}", target=target, estimate_intrinsics=True)
    for name in ("door", "hall", "elsewhere"):
        images[name] = ros.publisher(Image, f"{name}/image")
    seen = {name: ros.collect(PointCloud2, f"{name}/observations") for name in ("door", "hall")}

    def drawing():
        topic = "/{}/tracker/overlay/compressed"
        return [name for name in images if ros.node.count_subscribers(topic.format(name))]

    def is_shown(camera):
        for name, clouds in seen.items():
            clouds.clear()
            images[name].publish(image_message(header(), board if name == camera else 0 * board))
            ros.wait(clouds.__len__)
        return page.state()["camera"] == camera and drawing() == [camera]

    assert not drawing()
    for camera in ("hall", "door"):
        ros.wait(partial(is_shown, camera))
        assert decode_file(page.request("picture").body).max() > 100
    ros.wait(lambda: not drawing())


@pytest.mark.parametrize("given", [{"address": "robot"}, {"port": 70000}], ids=str)
def test_an_unusable_address_is_named(ros, given):
    node = ros.start("web", **given)
    assert node.popen.wait(60) == 2
    assert f"error: web_{next(iter(given))} must be" in node.output


def test_only_the_present_solves_own_report_is_read(tmp_path):
    def solve(folder, report):
        return save_result(folder, Result.failed("mirror"), {}, {"report.html": report})

    out = tmp_path / "out"
    report = out / "report.html"
    for folder, text in ((out, "first"), (out, "second"), (tmp_path / "other", "other")):
        solve(folder, text)
    assert last_report(str(report), out) == b"second"
    (out / "link").symlink_to(tmp_path / "other")
    [earlier] = out.glob("earlier_results/*/report.html")
    others = [earlier, out / "result.yaml", out / "../other/report.html", out / "link/report.html"]
    for path in (*others, out, "", "\0"):
        assert last_report(str(path), out) is None, path
    report.write_text("the user's own")
    assert last_report(str(report), out) is None
    assert last_report(str(solve(out, "aside").path_of("report.html")), out) == b"aside"


def test_for_every_network_the_code_is_of_the_wifi(monkeypatch):
    assert invitation.interfaces()["lo"].is_loopback
    names = {"lo": "127.0.0.1", "docker0": "192.0.2.1", "eth0": "192.0.2.2", "wlan0": "192.0.2.3"}
    found = {name: IPv4Address(text) for name, text in names.items()}
    monkeypatch.setattr(invitation, "interfaces", lambda: found)
    text = invitation.invitation(IPv4Address(0), 80, "token")
    assert scans_as(text, "http://192.0.2.3:80/token/")
    assert text.endswith("  or http://192.0.2.2:80/token/\n  or http://192.0.2.1:80/token/\n")


def test_the_camera_shown_is_the_last_to_find_the_target():
    sightings, shown = Sightings(), ""
    for step, seeing in enumerate(["", "b", "b", "bc", "cb", "b", "b", "b", "", "", ""]):
        for camera in seeing:
            sightings.add(camera, 0.6 * step)
        shown += sightings.choose(list("abc"), 0.6 * step)
    assert shown == "abbcccbbbbb"


@pytest.mark.parametrize("grain", [1, 4, 16])
def test_any_picture_keeps_to_the_budget(rng, grain):
    noise = rng.integers(0, 256, (1080 // grain, 1920 // grain, 3), np.uint8)
    picture, budget = cv2.resize(noise, (1920, 1080)), JpegBudget()
    for _ in range(6):
        jpeg, seconds = budget.encode(picture)
        assert len(jpeg) / seconds < BYTES_PER_SECOND + 1 < 500_000
    assert seconds < 0.25
    assert decode_file(jpeg).shape[:2] == (450, 800)
