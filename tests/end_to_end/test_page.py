"""The live page, in a real Chromium against a real service."""

import contextlib
import re
import signal
import threading
import time
import tomllib
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import httpx
import numpy as np
import pytest
import zmq

import dsp
from clients.sender import Sender
from service.server import Server
from service.settings import load_settings
from tests.end_to_end.drawings import apart, points
from tests.service.ingest.kraken_servers import RADIUS_M, HeimdallServer

expect = pytest.importorskip("playwright.sync_api").expect

# Only for a service that is meant to hang: elsewhere, a stall would cost a download or the history.
IMPATIENT = """{
  const timeout = AbortSignal.timeout;
  AbortSignal.timeout = (ms) => timeout.call(AbortSignal, ms / 2);
}"""
TOKEN = "open-sesame"
CONFIG = """
window = 2000
interval = 0.02
stale_after = 600
[streams.brief]
stale_after = 0.2
[streams.mast]
radius = 0.4
sources = 2
heading_deg = 40
[streams.turning]
radius = 0.4
sources = 2
model_error_deg = 1
[streams.astern]
radius = 0.4
[streams.behind]
sector_deg = [90, -90]
[streams.sky]
radius = 0.4
sources = 2
elevation = true
[streams.band]
radius = 0.35
scan = true
heading_deg = 30
[streams.stepped]
radius = 0.35
[streams.stepped-scan]
radius = 0.35
scan = true
[streams.wide]
spacing = 0.9
sector_deg = [-70, 60]
"""


@pytest.fixture(scope="module")
def stations(browser, serve, tmp_path_factory):
    """Return the running service. Starting one is slow, so it is shared until a test ends it."""
    started = []

    def running():
        if not started or started[-1].process.poll() is not None:
            folder = tmp_path_factory.mktemp("page")
            (folder / "mtdoa.toml").write_text(CONFIG)
            starting = serve("--config", folder / "mtdoa.toml", env={"MTDOA_DATA_DIR": str(folder)})
            started.append(stack.enter_context(starting))
        return started[-1]

    with contextlib.ExitStack() as stack:
        yield running


@pytest.fixture
def station(stations):
    return stations()


def send(service, stream, block):
    with Sender(service.zmq, stream) as sender:
        sender.send(block)


def card_of(page, stream):
    card = page.locator(f'[data-stream="{stream}"]')
    card.scroll_into_view_if_needed()
    return card


def direction_on_screen(path):
    """Degrees clockwise from up, of the path's farthest point from the dial's centre."""
    x, y = max(points(path), key=np.linalg.norm)
    return np.degrees(np.arctan2(x, -y))


def test_dials_point_at_the_sources_and_streams_come_and_go(page, station, plane_wave):
    page.goto(station.url)
    expect(page.get_by_text("No streams yet")).to_be_visible()
    send(station, "wide", plane_wave(40, spacing=0.9))
    emitters = [dsp.Emitter(-150, 25), dsp.Emitter(60, 20)]
    send(station, "mast", dsp.Simulator(dsp.UCA(7, 0.4), emitters, seed=1).read(2000))

    mast = card_of(page, "mast")
    expect(mast.locator(".angle")).to_have_text("250.0°")
    assert direction_on_screen(mast.locator(".needle")) == pytest.approx(250 - 360, abs=0.3)
    assert direction_on_screen(mast.locator(".dial .other")) == pytest.approx(100, abs=0.3)
    expect(mast.locator(".omega circle.chosen")).to_have_count(1)
    spectrum = points(mast.locator(".spectrum .mt"))
    peak = spectrum[spectrum[:, 1].argmin(), 0] / spectrum[-1, 0]
    assert 360 * peak - 180 == pytest.approx(-150, abs=3)

    wide = card_of(page, "wide")
    expect(wide.locator("dl")).to_contain_text("−70° to +60°")
    twin = np.degrees(np.arcsin(np.sin(np.radians(40)) - 1 / 0.9))
    shown = sorted(direction_on_screen(wide.locator(mark)) for mark in (".needle", ".alias"))
    assert shown == pytest.approx([twin, 40], abs=0.3)

    assert any(url.endswith("/v1/plan") for url in page.asked)
    expect(page.locator("#plan")).to_be_hidden()
    page.set_viewport_size({"width": 340, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 340
    httpx.delete(f"{station.url}/v1/streams/wide").raise_for_status()
    expect(wide).to_have_count(0)


def test_a_lines_mirror_image_a_sector_behind_it_and_the_elevation(page, station, plane_wave):
    send(station, "behind", plane_wave(150, noise=0.01))
    emitters = [dsp.Emitter(20, 25, elevation_deg=40), dsp.Emitter(-100, 15, elevation_deg=60)]
    send(station, "sky", dsp.Simulator(dsp.UCA(7, 0.4), emitters, seed=1, phase_error_deg=0.1).read(2000))
    page.goto(station.url)
    behind = card_of(page, "behind")
    expect(behind.locator(".angle")).to_have_text("+150.0°")
    assert direction_on_screen(behind.locator(".needle")) == pytest.approx(150, abs=0.3)
    assert direction_on_screen(behind.locator(".mirror.ruled-out")) == pytest.approx(30, abs=0.3)
    expect(behind.locator(".trace .raw")).to_have_count(1)

    sky = card_of(page, "sky")
    expect(sky.locator("dl")).to_contain_text(re.compile(r"Elevation\+(39\.9|40\.[01])° "))
    expect(sky.locator("dl")).to_contain_text(re.compile(r"Other source.*dB, elevation \+(59\.9|60\.[01])°"))
    expect(sky.locator(".dial .total.further")).to_have_count(1)
    expect(sky.locator(".mirror")).to_have_count(0)


def degrees_on_trace(card, path):
    """The angles of some paths' points, read off the trace's own ticks, which may cross the wrap."""
    read = """(svg, path) => [
        [...svg.querySelectorAll(path)].map((each) => each.getAttribute("d")).join(""),
        svg.firstChild.y.baseVal.value,
        [...svg.querySelectorAll(":scope > .end")].map((tick) => [tick.getAttribute("y"), tick.textContent]),
    ]"""
    expect(card.locator(f".trace {path}").first).to_be_attached()
    outline, top, ticks = card.locator(".trace").evaluate(read, path)
    heights, angles = np.array([(y, text[:-1].replace("−", "-")) for y, text in ticks], float).T
    scale = np.polyfit(heights - top, np.unwrap(angles, period=360), 1)
    return np.polyval(scale, np.array(re.findall(r"[ML]-?[\d.]+ (-?[\d.]+)", outline), float))


def test_two_tracks_hold_their_bearings_while_the_array_turns_and_survive_a_reload(page, station, until):
    def hear(heading):
        sender.send(scene.read(2000, heading_deg=heading), heading_deg=heading)
        until(lambda: station.client.aoa("turning")["end_index"] == sender.index)
        expect(card.locator("footer")).to_contain_text(f"{sender.index:,} received")

    scene = dsp.Simulator(dsp.UCA(7, 0.4), [dsp.Emitter(0, 20), dsp.Emitter(-70, 15)], seed=1)
    page.goto(station.url)
    card = page.locator('[data-stream="turning"]')
    with Sender(station.zmq, "turning", sample_rate_hz=20_000) as sender:
        for heading in range(100, 106):
            hear(heading)
            card.scroll_into_view_if_needed()
    estimate = station.client.aoa("turning")
    truth = {each["track"]: bearing for each, bearing in zip(estimate["sources"], (0, 290), strict=True)}
    expect(card.locator(".trace .name")).to_have_count(2)
    assert set(card.locator(".trace .name").all_text_contents()) == {"1", "2"}
    expect(card.locator("dl")).to_contain_text(re.compile("Track [12]"))
    heading = pytest.approx(
        estimate["heading_deg"], abs=0.3
    )  # The dial may be an estimate behind the footer.
    until(lambda: direction_on_screen(card.locator(".boresight")) == heading)
    assert direction_on_screen(card.locator(".needle")) == pytest.approx(0, abs=1)
    for track, bearing in truth.items():
        for mark in ("raw", "smooth"):
            path = f'[data-track="{track}"] .{mark}'
            assert apart(until(partial(degrees_on_trace, card, path), len), bearing).max() < 1.5
    colours = [card.locator(f'[data-track="{each}"]').get_attribute("style") for each in truth]
    assert colours[0] == card.locator(".dial g:has(.needle)").get_attribute("style") != colours[1]

    until(lambda: station.client.history("turning")["estimates"][5])
    page.reload()
    card.scroll_into_view_if_needed()
    until(lambda: len(degrees_on_trace(card, f'[data-track="{estimate["track"]}"] .raw')) > 1)


@pytest.mark.parametrize("name", ["stepped", "stepped-scan"])
def test_the_trace_outlives_steps_of_either_clock(page, station, until, name):
    def hear(angle, sender_days, browser_days):
        page.evaluate(
            "(ms) => { window.wall ??= Date.now; Date.now = () => wall() + ms; }", browser_days * 864e5
        )
        band = dsp.BandSimulator(
            dsp.UCA(5, 0.35), 100e3, [dsp.Transmitter(angle * 500, angle, 20, 8e3)], seed=1
        )
        sender.send(band.read(150_000), time_ns=time.time_ns() + sender_days * 86_400 * 10**9)
        heard.append(angle)
        card = card_of(page, name)
        until(
            lambda: degrees_on_trace(card, ".raw"),
            lambda shown: len(shown) and apart(shown[:, None], np.array(heard)).min(axis=0).max() < 2,
        )
        sender.send(dsp.BandSimulator(dsp.UCA(5, 0.35), 100e3, [], seed=2).read(100_000))
        until(lambda: station.client.aoa(name), lambda got: got["end_index"] == sender.index)  # It has ended.
        # The page thins out estimates that come close together, and each angle here has only one.
        until(lambda: station.client.aoa(name), lambda got: got["age_s"] > 0.5)

    heard = []
    page.goto(station.url)
    with Sender(station.zmq, name, sample_rate_hz=100e3, frequency_hz=100e6) as sender:
        hear(-60, 0, 0)
        hear(20, 45, 0)
        hear(70, 45, -45)
    station.client.remove(name)


def test_the_trace_crosses_the_wrap_and_has_no_dot_without_signal(page, station, until):
    def hear(angle, snr_db, text):
        sender.send(dsp.Simulator(dsp.UCA(5, 0.4), [dsp.Emitter(angle, snr_db)], seed=1).read(2000))
        expect(page.locator('[data-stream="astern"] .angle')).to_have_text(text)
        page.wait_for_timeout(100)  # The trace keeps points no closer than this.

    page.set_viewport_size({"width": 1280, "height": 60})  # A card off screen fetches no history.
    page.goto(station.url)
    with Sender(station.zmq, "astern") as sender:
        hear(178, 30, "+178.0°")
        # A later poll dates the estimate a little differently. Its stored copy must still make no second dot.
        for _ in range(2):
            page.wait_for_event("response", lambda response: response.url.endswith("/v1/aoa"))
        with page.expect_response(re.compile("/astern/history")):
            page.set_viewport_size({"width": 1280, "height": 900})
            card_of(page, "astern")
        hear(0, -90, "—")
        expect(card_of(page, "astern").locator(".pill")).to_have_text("No signal")
        hear(-178, 30, "−178.0°")
    card = card_of(page, "astern")
    shown = until(lambda: degrees_on_trace(card, ".raw"), lambda angles: len(angles) == 2)
    assert apart(np.sort(shown), np.array([178, -178])).max() < 0.1
    assert np.ptp(shown) == pytest.approx(4, abs=0.2)


def test_a_stale_stream_says_so_and_the_senders_text_stays_text(page, station, plane_wave):
    block = plane_wave(20, noise=0.01)
    block[:7] = 0
    send(station, "brief", block)

    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.connect(station.zmq)
        socket.send_multipart([b"<b>bold</b>", b"{}", b""])
    page.goto(station.url)
    card = card_of(page, "brief")
    expect(card.locator(".alarm")).to_contain_text("Not live. No data is arriving.")
    expect(card.locator(".angle")).to_have_text("+20.0°")
    expect(card.locator(".notes")).to_contain_text("7 snapshots left out")
    expect(card.locator(".age")).not_to_have_text(card.locator(".age").text_content())
    expect(page.locator("#health")).to_have_text("Degraded")
    expect(page.locator("#reasons")).to_contain_text("<b>bold</b>")


def test_a_scan_is_coloured_by_bearing_and_one_click_follows_a_transmission(page, station, until):
    def colour_at(share):
        """Of the waterfall's newest line, this far across the band."""
        read = "(canvas, x) => [...canvas.getContext('2d').getImageData(x * canvas.width, 1, 1, 1).data]"
        return card.locator("canvas").evaluate(read, share)[:3]

    scene = [dsp.Transmitter(-25e3, -30, 20, 8e3), dsp.Transmitter(25e3, 100, 20, 8e3)]
    band = dsp.BandSimulator(dsp.UCA(5, 0.35), 100e3, scene, seed=1)
    with Sender(station.zmq, "band", sample_rate_hz=100e3, frequency_hz=100e6) as sender:
        sender.send(band.read(100_000))
        page.goto(station.url)
        card = card_of(page, "band")
        expect(card.locator("tbody tr")).to_have_text(
            [re.compile(r"99\.97.* MHz"), re.compile(r"100\.02.* MHz")]
        )
        shown = sorted(direction_on_screen(card.locator(".ray").nth(each)) for each in (0, 1))
        assert shown == pytest.approx([0, 130], abs=0.5)
        until(lambda: np.ptp(colour_at(0.25)))  # The waterfall is fetched and drawn apart from the table.
        north, between, south_east = map(colour_at, (0.25, 0.5, 0.75))
        assert (np.argmax(north), np.ptp(between), np.argmax(south_east)) == (0, 0, 1)
        traced = until(partial(degrees_on_trace, card, ".raw"), len)
        assert apart(traced[:, None], np.array([0, 130])).min(axis=1).max() < 1

        canvas = card.locator("canvas")
        spot = {"x": 0.26 * canvas.bounding_box()["width"], "y": 3}
        canvas.hover(position=spot)
        expect(card.locator(".readout")).to_have_text(re.compile(r"99\.97\d+ MHz, (0\.[0-2]|359\.[89])°"))
        canvas.click(position=spot)
        expect(page.locator('[data-stream^="band-99.97"]')).to_be_focused()
        page.get_by_role("button", name="Remove band-99.97").click()
        expect(card).to_be_focused()

        card.get_by_role("button", name="Follow 100.02").press("Enter")
        channel = page.locator('[data-stream^="band-100.02"]')
        expect(channel).to_be_in_viewport()
        expect(channel).to_be_focused()
        sender.send(band.read(50_000))
        expect(channel.locator(".angle")).to_have_text(re.compile(r"129\.[89]°|130\.[0-2]°"))
    page.set_viewport_size({"width": 340, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 340
    channel.get_by_role("button", name="Remove").click()
    expect(channel).to_have_count(0)
    station.client.remove("band")


def test_a_quiet_channel_has_no_warning_and_its_settings_can_be_changed_and_saved(page, station):
    send(station, "quiet", dsp.Simulator(dsp.ULA(4), [], seed=1).read(2000))
    page.goto(station.url)
    card = card_of(page, "quiet")
    expect(card.locator(".pill")).to_have_text("No signal")
    assert station.client.aoa("quiet")["warning_codes"] == ["no_source"]
    expect(card.locator(".notes li")).to_have_count(0)

    card.get_by_text("Settings").click()
    expect(card.get_by_label("Kraken's gain")).to_be_hidden()
    card.get_by_label("Heading").fill("45")
    card.get_by_label("Track time-out").fill("30s")
    card.get_by_label("Window").fill("<b>long</b>")
    page.keyboard.press("Enter")
    expect(card.locator("output")).to_contain_text("not '<b>long</b>'")
    card.get_by_label("Window").fill("3000")
    page.keyboard.press("Enter")
    expect(card.locator("output")).to_have_text("Applied.")
    with page.expect_download() as saved:
        page.get_by_text("Save settings").click()
    assert tomllib.loads(saved.value.path().read_text())["streams"]["quiet"] == {
        "heading_deg": 45,
        "window": 3000,
        "track_timeout": 30,
    }


def test_the_form_tunes_a_kraken_and_swaps_its_channel_for_a_scan(page, kernels, until):
    flags = {
        "http": "0",
        "history": False,
        "radius_m": RADIUS_M,
        "frequency_hz": "433M",
        "bandwidth_hz": "50k",
    }
    with HeimdallServer() as radio, contextlib.ExitStack() as stack:
        server = Server(load_settings(flags | {"kraken": radio.address}, environ={}))
        stack.callback(server.stop)
        until(server.ready)
        page.goto(server.url)
        card = card_of(page, "kraken")
        card.get_by_text("Settings").click()
        card.get_by_label("Kraken's gain").fill("20")
        card.get_by_label("Frequency").fill("446 MHz")
        card.get_by_label("Scan the whole band").check()
        card.get_by_role("button", name="Apply").click()
        expect(card.get_by_label("Kraken's gain")).to_have_value("19.7")
        expect(card.get_by_text("Waterfall")).to_be_visible()
        until(lambda: {("gain", 19.7), ("frequency", 446_000_000)} <= set(radio.commands))


def test_of_32_streams_only_those_on_screen_are_fetched(page, station, plane_wave, until):
    for number in range(32):
        send(station, f"a{number}", plane_wave(number))
    until(lambda: station.client.aoa("a31")["aoa_deg"])
    page.goto(station.url)
    expect(page.locator('[data-stream="a0"] .spectrum .mt')).to_have_count(1)
    assert {url.split("/")[-2] for url in page.asked if url.endswith("/spectrum")} <= {"a0", "a1"}
    page.locator('.chip[title="a31"]').click()
    expect(page.locator('[data-stream="a31"] .spectrum .mt')).to_have_count(1)


@contextlib.contextmanager
def proxy(target, prefix):
    """Pass on what is under the prefix, but for events and history, which the page must do without."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if not self.path.startswith(prefix) or re.search("/events|/history", self.path):
                return self.send_error(404)
            answer = client.get(self.path.removeprefix(prefix))
            self.send_response(answer.status_code)
            self.send_header("Content-Type", answer.headers["Content-Type"])
            self.end_headers()
            self.wfile.write(answer.content)

    with httpx.Client(base_url=target) as client, ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}{prefix}"
        server.shutdown()


def test_it_works_under_a_prefix_without_events_or_history(page, station, plane_wave):
    send(station, "proxied", plane_wave(-33, noise=0.01))
    with proxy(station.url, "/roof/doa/") as url:
        page.goto(url)
        expect(card_of(page, "proxied").locator(".angle")).to_have_text("−33.0°")
        expect(card_of(page, "proxied").locator(".trace .raw")).to_have_count(1)
    assert all(asked.startswith(url) for asked in page.asked)


def test_the_api_reference_renders_from_this_origin_alone(page, station):
    page.goto(f"{station.url}/docs")
    expect(page.locator('[data-path="/v1/aoa"]')).to_be_visible()


def test_it_outlives_a_hang_and_a_restart_and_asks_for_the_token(page, station, serve, plane_wave, tmp_path):
    page.add_init_script(IMPATIENT)
    send(station, "a", plane_wave(20, noise=0.01))
    assert "default-src 'none'" in page.goto(station.url).headers["content-security-policy"]
    card = card_of(page, "a")
    expect(card.locator(".pill")).to_have_text("Live")
    station.process.send_signal(signal.SIGSTOP)  # Its sockets stay open, and say nothing.
    try:
        expect(page.locator("#outage")).to_be_visible()
        expect(card.locator(".pill")).to_have_text("Disconnected")
    finally:
        station.process.kill()
        station.process.wait()

    env = {"MTDOA_TOKEN": TOKEN, "MTDOA_DATA_DIR": str(tmp_path)}
    with serve("--stale-after", 600, "--http", urlsplit(station.url).netloc, env=env) as guarded:
        send(guarded, "a", plane_wave(-45, noise=0.01))
        expect(page.locator("#token")).to_be_focused()
        expect(page.locator("#refusal")).to_be_empty()
        expect(card).to_have_count(0)
        page.fill("#token", "wrong")
        page.keyboard.press("Enter")
        expect(page.locator("#refusal")).to_have_text("That token is wrong.")
        page.fill("#token", f" {TOKEN} ")
        page.keyboard.press("Enter")
        expect(card.locator(".angle")).to_have_text("−45.0°")
        expect(page.locator("#outage")).to_be_hidden()
        page.reload()
        expect(card.locator(".pill")).to_have_text("Live")
    assert not any(TOKEN in url for url in page.asked)
