"""The page in a browser, against the real nodes."""

import os
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from threading import Thread

import pytest
from support.browser import CHROMIUM, Phone
from support.data import ROOT
from support.web import Page, guide

from mirror_calibration.formats.result import read_result

pytestmark = pytest.mark.thorough
COUNT_TONES = """
window.tones = 0;
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (when) { tones++; start.call(this, when); };
"""
PIXELS = """{
  const picture = document.querySelector("img"), canvas = document.createElement("canvas");
  if (picture.naturalWidth) canvas.getContext("2d").drawImage(picture, 0, 0, 300, 150);
  picture.naturalWidth ? canvas.toDataURL() : "";
}"""


@pytest.fixture
def phone(tmp_path):
    if not CHROMIUM and not os.environ.get("CI"):
        pytest.skip("the page was NOT tried in a browser: install chromium")
    assert CHROMIUM, "install chromium"
    browser = Phone(tmp_path / "chromium")
    browser.call("Page.addScriptToEvaluateOnNewDocument", source=COUNT_TONES)
    yield browser
    browser.close()


@pytest.fixture
def other_site(tmp_path):
    (tmp_path / "index.html").write_text("<p>Another site</p><form method=post></form>")
    with HTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as site:
        Thread(target=site.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{site.server_port}/"
        site.shutdown()


def test_a_calibration_from_a_phone(ros, phone, other_site, tmp_path):
    settings = {"target": ROOT / "config/demo_target.yaml", "output_dir": tmp_path / "out"}
    page = Page(ros, ros.start("web", port=0, **settings))
    phone.open(page.url)
    ros.wait(lambda: phone.text("h1") == "Waiting for the solver…")
    solver, tracker = ros.start("solver", **settings), ros.start("tracker", **settings)
    simulator = ros.start("simulator", rate=5, **settings)
    phone.tap("#sound")
    ros.wait(lambda: not phone.text("#sound"))
    tones, pictures = phone.value("tones"), set()
    ros.wait(lambda: pictures.add(phone.value(PIXELS)) or len(pictures) > 5)

    with page.stalled_client():
        ros.wait(lambda: phone.value("document.body.dataset.state") == "ready", timeout=120)
    assert phone.value("tones") > tones
    assert phone.value("document.querySelector('progress').value") > 0
    simulator.interrupt()
    ros.wait(lambda: phone.value("document.querySelector('figure').className") == "stale")
    phone.tap("#reset")  # and then Cancel

    phone.tap("#solve")
    verdict = ros.wait(lambda: phone.text("#verdict"), timeout=120)
    result = read_result(tmp_path / "out")
    assert result.transforms
    assert verdict.lower().startswith(result.verdict)
    assert "camera_optical_frame" in phone.text("#summary")
    assert phone.value("document.documentElement.scrollWidth") == 390
    assert not phone.reported("Runtime.exceptionThrown")
    assert not phone.reported("Log.entryAdded")  # such as a breach of the security policy
    for sent in (event["request"] for event in phone.reported("Network.requestWillBeSent")):
        assert sent["url"].startswith((page.url, f"blob:{page.origin}", "data:"))
        assert page.token not in sent["headers"].get("Referer", "")
    phone.open(phone.value("document.querySelector('#report').href"))
    ros.wait(lambda: phone.text("h1").startswith("mirror:"))
    ros.wait(lambda: phone.value("document.images[0]?.naturalWidth"))

    phone.open(f"{page.origin}/")
    ros.wait(lambda: "Open the link" in phone.text("body"))
    phone.open(other_site)
    ros.wait(lambda: phone.text("p") == "Another site")
    phone.value(f"document.forms[0].action = '{page.url}reset'; document.forms[0].submit()")
    ros.wait(lambda: "Only the page itself" in phone.text("body"))

    phone.open(page.url)
    ros.wait(lambda: phone.text("#verdict"))
    phone.tap("#undo")
    ros.wait(lambda: "Took back" in phone.text("#reply"))  # so neither reset was done
    phone.agrees = True
    phone.tap("#reset")
    ros.wait(lambda: "Starting again" in phone.text("#reply"))
    ros.wait(lambda: phone.text("#status").startswith("0 views"))
    solver.kill()
    ros.wait(lambda: "The solver has stopped" in phone.text("h1"))
    assert phone.value("document.querySelector('#solve').disabled")

    markup = "<img src=x><b>hall</b>"
    guide(ros, markup, status=markup, summary=markup, service="next_placement")
    ros.wait(lambda: [phone.text(name) for name in ("h1", "#status", "#summary")] == [markup] * 3)
    assert [phone.text(name) for name in ("#next_placement", "#keep_since_move")] == [
        "Next placement",
        "",
    ]
    page.process.interrupt()
    ros.wait(lambda: "No connection" in phone.text("h1"))
    tracker.interrupt()
