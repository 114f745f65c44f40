"""A site that points its own name at the service, as against everyone who has a right to read."""

import contextlib
import re
import socket

import httpx
import pytest

from service.errors import SetupError
from service.server import Server
from service.settings import load_settings

FIREFOX = "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0"
# Over plain HTTP, a page's own GET has no Origin and no Sec-Fetch-*.
BROWSER = {"User-Agent": FIREFOX, "Accept-Language": "en-GB,en;q=0.5"}
PAGES = {
    "as it is": BROWSER,
    "as a program": {"User-Agent": "curl/8.5.0", "Accept-Language": ""},
    "as Node": {"User-Agent": "node", "Accept-Language": "*"},
    "as a proxy": BROWSER | {"X-Forwarded-Proto": "https", "X-Forwarded-Host": "localhost"},
    "with no language set": {"User-Agent": FIREFOX},
}
OTHERS = {
    "curl": {"User-Agent": "curl/8.5.0"},
    "Prometheus": {"User-Agent": "Prometheus/2.53.0"},
    "PowerShell": {"User-Agent": "Mozilla/5.0 (Windows NT 10.0; en-US) WindowsPowerShell/5.1"},
    "Node": {"User-Agent": "node", "Accept-Language": "*", "Sec-Fetch-Mode": "cors"},
    "a browser behind a TLS proxy": BROWSER | {"Sec-Fetch-Mode": "cors", "Sec-Fetch-Site": "same-origin"},
}


@contextlib.contextmanager
def running(until, **given):
    given |= {"http": "127.0.0.1:0", "zmq": "tcp://127.0.0.1:*", "history": False}
    server = Server(load_settings(given, environ={}))
    try:
        until(server.ready)
        with httpx.Client(base_url=server.url, trust_env=False) as http:
            yield http
    finally:
        server.stop()


@pytest.fixture(scope="module")
def http(kernels, until):
    with running(until, http_names=["Mast.example.org, hill.example.org"]) as client:
        yield client


@pytest.mark.parametrize("page", PAGES)
def test_another_sites_page_reads_no_route(http, page):
    for path in ["/", *http.get("/openapi.json").json()["paths"]]:
        url, headers = re.sub(r"\{\w+\}", "roof", path), PAGES[page] | {"Host": "rebound.example:8000"}
        with http.stream("POST" if path.endswith("reset") else "GET", url, headers=headers) as response:
            assert response.status_code == 403, path
            assert b"--http-names" in response.read()


@pytest.mark.parametrize("other", OTHERS)
def test_programs_and_the_proxy_read_by_any_name(http, other):
    assert http.get("/v1/aoa", headers=OTHERS[other] | {"Host": "doa.example.net"}).status_code == 200


def test_a_browser_reads_by_a_name_that_no_site_can_have(http):
    def status(host):
        return http.get("/v1/aoa", headers=BROWSER | {"Host": host}).status_code

    ours = (
        "localhost:80 192.168.1.7:80 [fe80::1]:80 [::ffff:10.0.0.1] raspberrypi RaspberryPi.local.:80 pi.lan"
    )
    for host in [*ours.split(), socket.gethostname(), "mast.example.org:80", "hill.example.org"]:
        assert status(host) == 200, host
    for host in (
        "localhost.example",
        "127.0.0.1.example:80",
        "pi.local.example.",
        "a.mast.example.org",
        "a.plan",
    ):
        assert status(host) == 403, host


def test_with_a_token_any_name_will_do(kernels, until):
    headers = BROWSER | {"Host": "doa.example.net"}
    with running(until, token="secret") as http:
        assert http.get("/", headers=headers).status_code == 200
        assert http.get("/v1/aoa", headers=headers).status_code == 401
        assert http.get("/v1/aoa", headers=headers | {"Authorization": "Bearer secret"}).status_code == 200


def test_an_address_is_not_taken_for_a_name():
    with pytest.raises(SetupError, match=r"http_names.*name alone"):
        load_settings({"http_names": ["http://mast.example.org:8000"]}, environ={})
