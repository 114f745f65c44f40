"""The page's plan view, in a real Chromium against a real service."""

import contextlib
import re

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic

import dsp
from clients.rest import Client
from clients.sender import Sender
from service.server import Server
from service.settings import load_settings
from tests.end_to_end.drawings import apart, points

expect = pytest.importorskip("playwright.sync_api").expect
TOKEN = "open-sesame"


def test_the_plan_is_true_on_the_date_line_near_the_pole_and_saves_with_a_token(page, kernels, until):
    def hear(name, outward_deg):
        line = Geodesic.WGS84.Direct(*transmitter, outward_deg, 30e3)
        scene = dsp.Simulator(dsp.UCA(5, 0.4), [dsp.Emitter(line["azi2"] + 180, 20)], seed=1)
        pose = {"heading_deg": 40, "latitude_deg": line["lat2"], "longitude_deg": line["lon2"]}
        with Sender(server.reports()[0].address, name) as sender:
            sender.send(scene.read(2000, heading_deg=40), **pose)

    transmitter = (88.0, 179.9)  # North differs by 13° between the stations.
    given = {"http": "0", "zmq": "tcp://127.0.0.1:*", "history": False, "radius": 0.4, "model_error_deg": 2}
    with contextlib.ExitStack() as stack:
        server = Server(load_settings(given | {"window": 2000}, environ={"MTDOA_TOKEN": TOKEN}))
        stack.callback(server.stop)
        client = stack.enter_context(Client(server.url, token=TOKEN))
        until(server.ready)
        hear("east", 100)
        client.change(until(lambda: client.aoa("east"))["stream"], station="<b>hill</b>")
        hear("east", 100)  # The name goes with its next bearing.
        page.goto(server.url)
        page.fill("#token", TOKEN)
        page.keyboard.press("Enter")
        plan, whole = page.locator("#plan"), page.locator("#plan .whole")
        expect(plan.locator(".place")).to_have_text("No range yet")
        expect(whole).to_contain_text("<b>hill</b>")
        expect(whole.locator(".ellipse")).to_have_count(0)

        hear("west", 250)
        hear("south", 170)
        expect(plan.locator(".fixes")).to_contain_text(re.compile("from.*south, west"))
        (fix,) = client.fixes()
        expect(plan.locator(".place")).to_have_text(f"{fix['latitude_deg']:.5f}, {fix['longitude_deg']:.5f}")
        centre = points(whole.locator(".ellipse")).mean(axis=0)
        bar_px = float(re.search(r"h([\d.]+)", whole.locator(".scale").get_attribute("d"))[1])
        km_a_px = float(whole.locator(".length").text_content().removesuffix(" km")) / bar_px
        lines = [points(each) for each in whole.locator(".used").all()]
        assert len(lines) >= 3
        for start, end in lines:
            aim, offset = complex(*(end - start)), complex(*(centre - start))
            assert np.angle(aim / offset, deg=True) == pytest.approx(0, abs=0.5)
            assert abs(offset) * km_a_px == pytest.approx(30, rel=0.01)
        edge = points(plan.locator(".close .ellipse"))
        radii = (edge - edge.mean(axis=0)) @ [1j, -1]  # North is up, and a phase is a bearing.
        ellipse, longest = fix["ellipse95"], max(radii, key=abs)
        assert abs(longest) / abs(radii).min() == pytest.approx(
            ellipse["major_m"] / ellipse["minor_m"], rel=0.01
        )
        assert apart(2 * np.angle(longest, deg=True), 2 * ellipse["orientation_deg"]) < 1

        expect(plan.locator(".close .heat path")).to_have_count(4)
        boxes = """(svg) => ['.heat path:nth-child(2)', '.ellipse']
            .map((each) => svg.querySelector(each).getBoundingClientRect().toJSON())"""
        until(
            lambda: plan.locator(".close svg").evaluate(boxes),
            lambda both: all(
                abs(both[0][side] - both[1][side]) < 12 for side in ("left", "right", "top", "bottom")
            ),
        )

        for name, mark in (("GeoJSON", '"FeatureCollection"'), ("KML", "<Placemark")):
            with page.expect_download() as saved:
                plan.get_by_role("link", name=name).click()
            assert mark in saved.value.path().read_text()
        page.set_viewport_size({"width": 340, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") == 340
    expect(plan.locator(".alarm")).to_be_visible()
