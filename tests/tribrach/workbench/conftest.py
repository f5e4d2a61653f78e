"""The real command, served to a real browser."""

import http.client
import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from tribrach.demo.strips import Survey, fly
from tribrach.lines.lidar import LidarOptions, run_lidar

# WebGL in software, and no traffic of the browser's own.
FLAGS = ["--enable-unsafe-swiftshader", "--disable-quic", "--disable-background-networking"]


@dataclass
class Server:
    out: Path
    process: subprocess.Popen
    address: str

    @classmethod
    def start(cls, out):
        words = [sys.executable, "-m", "tribrach", "open", str(out), "--no-browser"]
        process = subprocess.Popen(words, stdout=subprocess.PIPE, text=True, cwd=Path(__file__).parents[3])
        with process.stdout:
            return cls(out, process, process.stdout.readline().strip())

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def send(self, path, body=None, headers=None):
        """The status and the bytes. The path goes out as it is written; one that starts with / has no token."""
        url = urlsplit(self.address)
        connection = http.client.HTTPConnection(url.hostname, url.port)
        method, whole = "GET" if body is None else "POST", path if path.startswith("/") else url.path + path
        connection.request(method, whole, None if body is None else json.dumps(body), headers or {})
        response = connection.getresponse()
        answer = response.status, response.read()
        connection.close()
        return answer

    def ask(self, path, body=None, status=200):
        answer = self.send(f"api/{path}", body)
        assert answer[0] == status, answer
        return json.loads(answer[1])

    def edit(self, what, status=200, **body):
        return self.ask(f"edit/{what}", {"revision": self.ask("state")["revision"]} | body, status)


@pytest.fixture(scope="session")
def serve():
    servers = []

    def start(out):
        servers.append(Server.start(out))
        return servers[-1]

    yield start
    for server in servers:
        server.stop()


@pytest.fixture(scope="session")
def village(tmp_path_factory):
    """A finished LiDAR job: a pond, and the southern edge of two houses."""
    folder = tmp_path_factory.mktemp("村庄 one")
    fly(Survey(size=(90, 84), density=4), folder / "strips")
    run_lidar(LidarOptions(clouds=[folder / "strips"], scale=500, lang="en", workers=1), folder / "out")
    return folder / "out"


@pytest.fixture(scope="session")
def _village_server(serve, village):
    return serve(village)


@pytest.fixture
def lidar(_village_server):
    """Its server, with the edits of earlier tests undone."""
    while _village_server.ask("state")["undo"]:
        _village_server.edit("undo")
    return _village_server


@pytest.fixture(scope="module")
def browser():
    """Playwright keeps an event loop running, which must not outlive the tests that need it."""
    from playwright.sync_api import sync_playwright

    names = (os.environ.get("TRIBRACH_BROWSER", "chromium"), "chromium-browser", "google-chrome", "msedge")
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no browser: install Chromium, or set TRIBRACH_BROWSER")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture
def visit(browser):
    """Open a view in a new tab. A script's error, or a request to any other address, fails the test."""
    context, faults = browser.new_context(viewport={"width": 1200, "height": 700}), []
    context.set_default_timeout(60_000)

    def open_page(server, view, language="en"):
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("request", lambda one: one.url.startswith((server.address, "data:", "blob:")) or faults.append(one.url))
        page.goto(f"{server.address}?lang={language}#{view}")
        return page

    yield open_page
    context.close()
    assert not faults
