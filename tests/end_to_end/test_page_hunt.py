"""The page on a hunt: a phone's first screen, a street map that pans and zooms, and the array's size."""

import contextlib
import io
import math
import re
import sqlite3
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic
from matplotlib.image import imsave

import dsp
from clients.sender import Sender
from service.errors import SetupError
from service.server import Server
from service.settings import load_settings
from tests.end_to_end.drawings import points

expect = pytest.importorskip("playwright.sync_api").expect
TRANSMITTER, FREQUENCY_HZ = (52.2, 0.1), 433.92e6


def picture():
    imsave(saved := io.BytesIO(), np.zeros((8, 8)), format="png")
    return saved.getvalue()


def tile_of(position, zoom):
    north = math.asinh(math.tan(math.radians(position[0])))
    return (position[1] / 360 + 0.5) * 2**zoom, (0.5 - north / 2 / math.pi) * 2**zoom


def mbtiles(path, kind="png"):
    """It has one tile: that with the transmitter in it."""
    x, y = map(int, tile_of(TRANSMITTER, 14))
    with contextlib.closing(sqlite3.connect(path)) as file, file:
        file.executescript(
            "CREATE TABLE metadata (name, value);"
            "CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)"
        )
        file.executemany(
            "INSERT INTO metadata VALUES (?, ?)",
            [("format", kind), ("attribution", "<a href='x'>&copy; Maps</a>")],
        )
        file.execute("INSERT INTO tiles VALUES (14, ?, ?, ?)", (x, 2**14 - 1 - y, picture()))
    return path


def drive(address):
    """The car ends 800 m south of the transmitter, and faces 40° east of north."""
    with Sender(address, "car", frequency_hz=FREQUENCY_HZ) as sender:
        for outward_deg in (250, 215, 180):
            line = Geodesic.WGS84.Direct(*TRANSMITTER, outward_deg, 800)
            circle = dsp.UCA.from_metres(5, 0.24, FREQUENCY_HZ)
            x = dsp.Simulator(circle, [dsp.Emitter(line["azi2"] + 140, 20)], seed=outward_deg).read(2000)
            sender.send(x, heading_deg=40, latitude_deg=line["lat2"], longitude_deg=line["lon2"])
            yield sender.index


@contextlib.contextmanager
def hunting(until, **flags):
    given = {
        "http": "0",
        "zmq": "tcp://127.0.0.1:*",
        "history": False,
        "radius_m": 0.24,
        "model_error_deg": 2,
    }
    server = Server(
        load_settings(given | {"window": 2000, "interval": 0.01, "stale_after": 600} | flags, environ={})
    )
    try:
        until(server.ready)
        for index in drive(server.reports()[0].address):
            until(
                lambda index=index: (
                    (each := server.reports()[0].streams[0].measurement) and each.end_index == index
                )
            )
        yield server
    finally:
        server.stop()


def test_a_phone_gets_the_way_at_once_and_pinches_a_map_from_a_file(browser, kernels, until, tmp_path):
    phone = {
        "viewport": {"width": 360, "height": 640},
        "has_touch": True,
        "is_mobile": True,
        "color_scheme": "dark",
    }
    with (
        hunting(until, token="word", map_tiles=str(mbtiles(tmp_path / "a.mbtiles"))) as server,
        browser.new_context(**phone) as context,
    ):
        page, errors = context.new_page(), []
        page.on("console", lambda line: errors.append(line.text))
        page.on("pageerror", errors.append)
        page.goto(f"{server.url}/#token=word")
        hunt, whole = page.locator("#hunt"), page.locator(".whole")
        expect(hunt).to_contain_text(re.compile(r"Signal 40° left\s*800 m, 40° left\s*Fix 1: bearing 0°"))
        assert page.url == f"{server.url}/"
        for part in (hunt.locator(".arrow"), link := hunt.get_by_role("link")):
            expect(part).to_be_in_viewport(ratio=1)
        assert re.fullmatch(r"geo:52\.(2000|1999)\d+,0\.(1000|0999)\d+\?q=.*", link.get_attribute("href"))
        assert (
            hunt.locator("g:has(.arrow)")
            .get_attribute("transform")
            .startswith(("rotate(-40", "rotate(-39.9"))
        )

        expect(page.locator(".credit")).to_have_text("© Maps")
        expect(tile := whole.locator("image[href]")).to_have_count(1)
        *axes, left, top = map(float, re.findall(r"[-\d.e]+(?=[,)])", tile.get_attribute("transform")))
        on_tile = np.array(tile_of(TRANSMITTER, 14)) % 1 @ np.reshape(axes, (2, 2)) + [left, top]
        assert points(whole.locator(".ellipse")).mean(axis=0) == pytest.approx(on_tile, abs=2)

        whole.scroll_into_view_if_needed()
        box, touch = whole.bounding_box(), context.new_cdp_session(page)
        before = np.ptp(points(whole.locator(".ellipse")), axis=0)
        for kind, apart in (("touchStart", 30), ("touchMove", 45), ("touchMove", 60), ("touchEnd", 0)):
            fingers = [{"x": box["x"] + 150 + side * apart, "y": box["y"] + 150} for side in (-1, 1) if apart]
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        until(
            lambda: np.ptp(points(whole.locator(".ellipse")), axis=0) == pytest.approx(2 * before, rel=0.05)
        )
        assert page.evaluate("document.documentElement.scrollWidth") == 360 and errors == []


class Tiles(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append((self.path, self.headers["authorization"]))
        self.send_response(200)
        self.end_headers()
        self.wfile.write(picture())

    def log_message(self, *_):
        pass


def test_a_desk_drags_a_servers_map_and_sets_the_array(browser, kernels, until):
    with contextlib.ExitStack() as stack:
        tiles = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Tiles))
        tiles.asked, url = [], f"http://127.0.0.1:{tiles.server_port}/{{z}}/{{x}}/{{y}}.png"
        threading.Thread(target=tiles.serve_forever, args=(0.01,), daemon=True).start()
        stack.callback(tiles.shutdown)
        server = stack.enter_context(hunting(until, map_tiles=url, map_attribution="<b>Ours</b>"))
        page, errors = stack.enter_context(browser.new_context()).new_page(), []
        page.on("console", lambda line: errors.append(line.text))
        page.goto(server.url)
        whole = page.locator(".whole")
        expect(page.locator(".credit")).to_have_text("<b>Ours</b>")
        expect(page.locator("#plan .fixes")).to_contain_text("3 bearings used")
        expect(page.locator("#hunt")).to_be_hidden()
        until(
            lambda: [
                z
                for z in range(20)
                if ("/{}/{}/{}.png".format(z, *map(int, tile_of(TRANSMITTER, z))), None) in tiles.asked
            ]
        )

        def ellipse():
            edge = points(whole.locator(".ellipse"))
            return np.r_[edge.mean(axis=0), np.ptp(edge[:, 0])]

        first, box = ellipse(), whole.bounding_box()
        page.mouse.move(box["x"] + 200, box["y"] + 200)
        page.mouse.down()
        page.mouse.move(box["x"] + 250, box["y"] + 230)
        page.mouse.up()
        page.keyboard.press("ArrowLeft")
        assert ellipse() - first == pytest.approx([110, 30, 0], abs=0.3)
        page.get_by_role("button", name="Zoom in").click()
        assert ellipse()[2] == pytest.approx(2 * first[2], rel=0.03)
        page.get_by_role("button", name="Fit the whole plan").click()
        assert ellipse()[2] == pytest.approx(first[2], rel=0.35)

        page.get_by_label("Settings of car").click()
        expect(advice := page.locator("fieldset p")).to_contain_text(
            "suits the frequency. Neighbours are 0.41"
        )
        page.get_by_label("Radius").fill("50 cm")
        expect(advice).to_contain_text(re.compile("Too large.*radius of 11.8 cm to 29.4 cm"))
        page.locator("select").select_option("ula")
        page.get_by_label("Spacing").fill("0.3")
        page.get_by_role("button", name="Apply to car").click()
        expect(page.locator(".setup").last).to_contain_text("in a line")
        assert server.reports()[0].streams[0].settings.spacing_m == 0.3 and errors == []


@pytest.mark.parametrize(
    ("given", "cause"),
    [("pbf", "vector"), ("nothing", "cannot be read"), ("https://a.example/{z}.png", "{x}")],
)
def test_a_map_that_cannot_be_drawn_is_refused_at_the_start(tmp_path, given, cause):
    tiles = (
        given if "://" in given else mbtiles(tmp_path / given, given) if given == "pbf" else tmp_path / given
    )
    with pytest.raises(SetupError, match=re.escape(cause)):
        Server(load_settings({"http": "0", "zmq": "tcp://127.0.0.1:*", "map_tiles": str(tiles)}, environ={}))


def test_the_address_that_lan_prints_opens_the_page(page, kernels, start_mtdoa):
    flags = "--lan", "--http", "localhost:0", "--zmq", "tcp://127.0.0.1:*", "--no-history"
    lines = start_mtdoa("serve", *flags, stdout=subprocess.PIPE).stdout
    address = next(line for line in lines if "On your phone" in line).split()[-1]
    page.goto(address.partition("#")[0])
    expect(page.locator("#lock")).to_be_visible()
    page.goto("about:blank")
    page.goto(address)
    expect(page.locator("#empty")).to_be_visible()
