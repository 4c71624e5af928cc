"""A stock Firefox, by WebDriver BiDi. Playwright needs a build of its own."""

import json
import shutil
import subprocess
from contextlib import closing, contextmanager

from jupyter_lab import PATIENCE, until
from websocket import create_connection


def find_firefox():
    return shutil.which("firefox-esr") or shutil.which("firefox")


class Tab:
    def __init__(self, socket):
        self.socket = socket
        self.call("session.new", capabilities={})
        self.context = self.call("browsingContext.create", type="tab")["context"]

    def call(self, method, **params):
        self.socket.send(json.dumps({"id": 1, "method": method, "params": params}))
        reply = json.loads(self.socket.recv())
        assert reply["type"] == "success", reply
        return reply["result"]

    def evaluate(self, script):
        target = {"context": self.context}
        found = self.call("script.evaluate", expression=script, target=target, awaitPromise=False)
        assert found["type"] == "success", found
        return found["result"].get("value")

    def click(self, element):
        """With the mouse, on the element that this script gives."""
        self.evaluate(f"{element}.scrollIntoView({{block: 'center'}})")
        box = json.loads(self.evaluate(f"JSON.stringify({element}.getBoundingClientRect())"))
        steps = [{"type": "pointerMove", "x": int(box["x"]) + 8, "y": int(box["y"]) + 8}]
        steps += [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")]
        mouse = {"type": "pointer", "id": "mouse", "actions": steps}
        self.call("input.performActions", context=self.context, actions=[mouse])


@contextmanager
def firefox(folder, url):
    """A tab on `url`. It looks up no host's name, and its downloads go to `folder`."""
    preferences = {"browser.download.folderList": 2, "browser.download.dir": str(folder)}
    preferences |= {"browser.download.alwaysOpenPanel": False, "network.dns.disabled": True}
    (profile := folder / "profile").mkdir()
    lines = (f"user_pref({json.dumps(k)}, {json.dumps(v)});" for k, v in preferences.items())
    (profile / "user.js").write_text("\n".join(lines))
    command = [find_firefox(), "--headless", "--profile", profile, "--remote-debugging-port", "0"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        announced = profile / "WebDriverBiDiServer.json"
        port = json.loads(until(lambda: announced.exists() and announced.read_text(), "Firefox"))
        address = f"ws://127.0.0.1:{port['ws_port']}/session"
        with closing(create_connection(address, PATIENCE, suppress_origin=True)) as socket:
            tab = Tab(socket)
            tab.call("browsingContext.navigate", context=tab.context, url=url, wait="interactive")
            yield tab
    finally:
        process.terminate()
        process.wait(PATIENCE)
