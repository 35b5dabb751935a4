"""Serving a page in a test, and driving Firefox, which Playwright can do only in a build of its own."""

import http.client
import json
import os
import shutil
import socket
import subprocess
import threading
import time
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest

ELEMENT = "element-6066-11e4-a52e-4f735466cecf"


@contextmanager
def running(server):
    with server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield server
        finally:
            server.shutdown()


def request(server, path, body=None, **headers):
    """A dict is sent as JSON, and bytes as they are."""
    connection = http.client.HTTPConnection(*server.server_address)
    headers = {"Content-Type": "application/json"} | {
        name.replace("_", "-"): text for name, text in headers.items()
    }
    whole = path if path.startswith("/") else urlsplit(server.url).path + path
    content = json.dumps(body) if isinstance(body, dict) else body
    connection.request("GET" if body is None else "POST", whole, content, headers)
    response = connection.getresponse()
    return response.status, response.read()


def waited(find, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := find()):
        assert time.monotonic() < deadline, "it never came"
        time.sleep(0.05)
    return found


class Firefox:
    """A client of Marionette, the WebDriver protocol that Firefox speaks itself."""

    def __init__(self, port):
        self._stream = socket.create_connection(("127.0.0.1", port), 120).makefile("rwb")
        self._read()
        self.call("NewSession")

    def call(self, command, **arguments):
        message = json.dumps([0, 1, f"WebDriver:{command}", arguments]).encode()
        self._stream.write(b"%d:%s" % (len(message), message))
        self._stream.flush()
        *_, error, result = self._read()
        assert not error, error
        return result

    def value(self, expression):
        return self.call("ExecuteScript", script=f"return {expression}", args=[])["value"]

    def click(self, selector):
        self.call("ElementClick", id=self._element(selector))

    def type(self, selector, text):
        self.call("ElementSendKeys", id=self._element(selector), text=str(text))

    def _element(self, selector):
        return waited(lambda: self.call("FindElements", using="css selector", value=selector))[0][ELEMENT]

    def _read(self):
        length = b"".join(iter(lambda: self._stream.read(1) or b":", b":"))
        return json.loads(self._stream.read(int(length)))


@contextmanager
def firefox(profile, downloads):
    if not (program := shutil.which("firefox-esr") or shutil.which("firefox")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Firefox is not installed")
    settings = {
        "marionette.port": 0,
        "browser.download.folderList": 2,
        "browser.download.dir": str(downloads),
        "browser.download.alwaysOpenPanel": False,
        "network.dns.disabled": True,  # so that its own services reach no other host
    }
    profile.mkdir()
    lines = (f"user_pref({json.dumps(name)}, {json.dumps(value)});\n" for name, value in settings.items())
    (profile / "user.js").write_text("".join(lines))
    process = subprocess.Popen(
        [program, "--headless", "--marionette", "--no-remote", "--profile", profile],
        env=os.environ | {"HOME": str(profile)},
    )
    try:
        port = profile / "MarionetteActivePort"
        yield Firefox(int(waited(lambda: port.exists() and port.read_text())))
    finally:
        process.terminate()
        process.wait()
