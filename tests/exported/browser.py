"""Works a local page in Chromium with real keys and clicks. It speaks the DevTools protocol over a pair of pipes."""

import base64
import itertools
import json
import os
import select
import subprocess
import time

QUIET = ["--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
PATIENCE = 120  # seconds
KEY_CODES = {
    "Tab": 9,
    "Enter": 13,
    "Escape": 27,
    "End": 35,
    "Home": 36,
    "ArrowLeft": 37,
    "ArrowRight": 39,
    "ArrowDown": 40,
}


class Browser:
    def __init__(self, scratch):
        self.downloads, self.events, self.received, self.numbers = scratch / "downloads", [], b"", itertools.count()
        command = ["chromium", "--headless", "--disable-gpu", "--disable-quic", *QUIET, "--remote-debugging-pipe"]
        command += [f"--user-data-dir={scratch / 'profile'}", *["--no-sandbox"] * (os.geteuid() == 0), "about:blank"]
        self.process = subprocess.Popen(
            ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
        )
        self.session = {}
        self.call("Browser.setDownloadBehavior", behavior="allow", downloadPath=str(self.downloads))
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Network", "Performance"):
            self.call(f"{domain}.enable")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.stdin.close()  # which ends it
        try:
            self.process.wait(PATIENCE)
        finally:
            self.process.kill()
            self.process.stdout.close()

    def call(self, method, **parameters):
        number = next(self.numbers)
        request = {"id": number, "method": method, "params": parameters, **self.session}
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        while (message := self._next()).get("id") != number:
            self.events.append(message)
        assert "error" not in message, message
        return message["result"]

    def _next(self):
        while b"\0" not in self.received:
            assert select.select([self.process.stdout], [], [], PATIENCE)[0], "Chromium does not answer"
            chunk = self.process.stdout.read(1 << 20)
            assert chunk, "Chromium has ended"
            self.received += chunk
        message, _, self.received = self.received.partition(b"\0")
        return json.loads(message)

    def seen(self, method):
        """The events of that name since the page was opened."""
        return [event["params"] for event in self.events if event.get("method") == method]

    def open(self, page, width=1280, height=800):
        self.resize(width, height)
        self._load("Page.navigate", url=page.as_uri())

    def _load(self, method, **parameters):
        self.events.clear()
        self.call(method, **parameters)
        while not self.seen("Page.loadEventFired"):
            self.events.append(self._next())
        self.settle()

    def ask(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, awaitPromise=True, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def settle(self):
        """Wait until the page is drawn, and all its pictures are there or have failed."""
        self.ask("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
        self.ask("Promise.allSettled([...document.images].map(image => image.decode()))")

    def each(self, selector, attribute="textContent"):
        return self.ask(f"[...document.querySelectorAll({json.dumps(selector)})].map(each => each.{attribute})")

    def press(self, *keys):
        for key in keys:
            code = KEY_CODES.get(key) or ord(key.upper())
            for kind in ("keyDown", "keyUp"):
                self.call("Input.dispatchKeyEvent", type=kind, key=key, windowsVirtualKeyCode=code)

    def click(self, selector):
        box = self.each(selector, "getBoundingClientRect().toJSON()")[0]
        place = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}
        for kind in ("mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **place)

    def wheel(self, pixels):
        """Returns once the page has stopped scrolling."""
        self.ask("window.hasScrolled = new Promise(done => addEventListener('scrollend', done, {capture: true})); 0")
        self.call("Input.dispatchMouseEvent", type="mouseWheel", x=200, y=400, deltaX=0, deltaY=pixels)
        self.ask("hasScrolled.then(() => 0)")
        self.settle()

    def type(self, text):
        self.call("Input.insertText", text=text)

    def resize(self, width, height=800):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1, mobile=False)
        self.settle()

    def reload(self):
        self._load("Page.reload")

    def leave_and_come_back(self, other):
        self._load("Page.navigate", url=other.as_uri())
        history = self.call("Page.getNavigationHistory")
        self.events.clear()
        self.call("Page.navigateToHistoryEntry", entryId=history["entries"][history["currentIndex"] - 1]["id"])
        while not self.seen("Page.frameNavigated"):
            self.events.append(self._next())
        self.until(lambda: self.ask("document.readyState") == "complete")
        self.settle()

    def choose(self, selector, value):
        self.ask(
            f"{{ const control = document.querySelector({json.dumps(selector)}); control.value = {json.dumps(value)};"
            "for (const kind of ['input', 'change']) control.dispatchEvent(new Event(kind)); }"
        )

    def upload(self, selector, file):
        found = self.call("Runtime.evaluate", expression=f"document.querySelector({json.dumps(selector)})")
        self.call("DOM.setFileInputFiles", files=[str(file)], objectId=found["result"]["objectId"])

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.05)

    def screenshot(self):
        """As PNG."""
        self.settle()
        return base64.b64decode(self.call("Page.captureScreenshot")["data"])
