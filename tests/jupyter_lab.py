"""Real JupyterLab in headless Chromium, on the loopback interface only.

with jupyter_lab(folder) as lab, lab.notebook("x = 1", "x + 1") as notebook:
    notebook.run(0)
    assert notebook.value("x") == 1

Loading JupyterLab's page costs seconds, so one notebook after another opens in the same page. A
test that throttles the page, or adds listeners to it, undoes that before it ends.
"""

import ast
import asyncio
import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import nbformat
from jupyter_client import BlockingKernelClient

ROOT = Path(__file__).parents[1]
PATIENCE = 180  # seconds; a first run compiles the sampler
CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "notebook-extension/tracker": {"windowingMode": "none"},
    "docmanager-extension/plugin": {"autosave": False},
}
UNUSED_EXTENSIONS = [
    "jupyterlab-jupytext",
    *(f"@jupyterlab/{name}-extension" for name in ("debugger", "lsp", "toc", "extensionmanager")),
]
# anywidget logs this on a busy machine. Our widgets do not depend on it, and test_browser shows so.
SLOW_START = "[anywidget] Failed to initialize model."


def find_chromium():
    return next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )


def until(condition, what="the condition"):
    """The condition's first true value."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}."
        time.sleep(0.05)
    return value


class Notebook:
    """An open notebook: its Playwright `page`, and a second line to its kernel."""

    def __init__(self, page, kernel):
        self.page, self.kernel = page, kernel

    def command(self, name, **arguments):
        self.page.evaluate("([n, a]) => { jupyterapp.commands.execute(n, a) }", [name, arguments])

    def run(self, cell):
        """Run a cell as a user would, and return the locator of its output."""
        self.page.evaluate(
            "i => { jupyterapp.shell.currentWidget.content.activeCellIndex = i }", cell
        )
        self.command("notebook:run-cell")
        return self.output(cell)

    def output(self, cell):
        return self.page.locator(".jp-Notebook .jp-Cell").nth(cell).locator(".jp-OutputArea")

    def execute(self, code, **expressions):
        reply = self.kernel.execute(
            code, silent=True, user_expressions=expressions, reply=True, timeout=PATIENCE
        )["content"]
        assert reply["status"] == "ok", "\n".join(reply["traceback"])
        return reply["user_expressions"]

    def value(self, expression):
        """The value in the kernel of an expression that gives a Python literal."""
        answer = self.execute("", value=f"repr({expression})")["value"]
        assert answer["status"] == "ok", "\n".join(answer["traceback"])
        return ast.literal_eval(ast.literal_eval(answer["data"]["text/plain"]))

    def theme(self, name):
        self.command("apputils:change-theme", theme=f"JupyterLab {name}")
        self.page.wait_for_selector(
            f"body[data-jp-theme-name='JupyterLab {name}']", state="attached"
        )
        self.page.wait_for_selector("#jupyterlab-splash", state="detached")


def chart_data(chart, table):
    """The rows that Vega holds for a locator of a `.brand-chart`."""
    return chart.evaluate("(el, table) => el.view?.data(table) ?? []", table)


def chart_point(chart, x, y):
    """Where on the screen a chart draws these values."""
    chart.scroll_into_view_if_needed()
    return chart.evaluate(
        """(el, [x, y]) => {
          const box = el.querySelector("canvas").getBoundingClientRect();
          const [left, top] = el.view.origin(), pad = el.view.padding();
          return [box.x + left + pad.left + el.view.scale("x")(x),
                  box.y + top + pad.top + el.view.scale("y")(y)];
        }""",
        [x, y],
    )


class Lab:
    def __init__(self, folder, server, context):
        self.folder, self.context = folder, context
        self.url, self.token = server["url"], server["token"]
        self.outside, self.errors = [], []  # requests for other hosts; the pages' errors
        self.spare_pages, self.loop = [], asyncio.get_running_loop()
        context.set_default_timeout(PATIENCE * 1000)
        context.on("request", self.note_request)

    def note_request(self, request):
        address = urlsplit(request.url)
        if address.scheme not in ("blob", "data") and address.netloc != urlsplit(self.url).netloc:
            self.outside.append(request.url)

    def note_error(self, error):
        if SLOW_START not in str(error):
            self.errors.append(str(error))

    @contextmanager
    def turn(self):
        """Playwright marks its event loop as running, which would trouble tests with their own."""
        asyncio._set_running_loop(self.loop)
        self.outside, self.errors = [], []
        try:
            yield self
        finally:
            asyncio._set_running_loop(None)

    def page_with(self, name):
        if self.spare_pages:
            page = self.spare_pages.pop()
            page.evaluate(
                "path => { jupyterapp.commands.execute('docmanager:open', {path}) }", name
            )
        else:
            page = self.context.new_page()
            page.on("pageerror", self.note_error)
            page.goto(f"{self.url}lab/workspaces/{name[:8]}/tree/{name}?token={self.token}")
        page.wait_for_function(
            """name => {
              const session = window.jupyterapp?.shell.currentWidget?.sessionContext?.session;
              return session?.path === name && session.kernel?.status === "idle";
            }""",
            arg=name,
        )
        page.wait_for_selector("#jupyterlab-splash", state="detached")
        page.evaluate("jupyterapp.shell.collapseLeft()")
        return page

    def api(self, method, path, data=None):
        headers = {"Authorization": f"token {self.token}"}
        return self.context.request.fetch(
            f"{self.url}api/{path}", method=method, headers=headers, data=data
        )

    @contextmanager
    def notebook(self, *cells):
        name = f"{secrets.token_hex(4)}.ipynb"
        book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
        book.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
        nbformat.write(book, self.folder / name)
        wanted = {"path": name, "name": name, "type": "notebook", "kernel": {"name": "python3"}}
        session = self.api("POST", "sessions", wanted).json()
        kernel = BlockingKernelClient()
        kernel.load_connection_file(
            self.folder / "runtime" / f"kernel-{session['kernel']['id']}.json"
        )
        kernel.start_channels(iopub=False, stdin=False, hb=False)
        page = self.page_with(name)
        size = page.viewport_size
        try:
            yield Notebook(page, kernel)
            page.set_viewport_size(size)
            page.evaluate("[...jupyterapp.shell.widgets('main')].forEach((tab) => tab.dispose())")
            page.wait_for_selector(".jp-Notebook", state="detached")
            self.spare_pages.append(page)
        finally:
            if page not in self.spare_pages:
                page.close()
            kernel.stop_channels()
            self.api("DELETE", f"sessions/{session['id']}")


@contextmanager
def jupyter_server(folder):
    """A server with its own settings, whose kernels import this checkout."""
    for name, settings in SETTINGS.items():
        path = folder / "settings" / "@jupyterlab" / f"{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(settings))
    page_config = folder / "config" / "labconfig" / "page_config.json"
    page_config.parent.mkdir(parents=True, exist_ok=True)
    page_config.write_text(
        json.dumps({"disabledExtensions": dict.fromkeys(UNUSED_EXTENSIONS, True)})
    )
    folders = {
        "JUPYTER_CONFIG_DIR": "config",
        "JUPYTER_DATA_DIR": "data",
        "JUPYTER_RUNTIME_DIR": "runtime",
        "JUPYTERLAB_SETTINGS_DIR": "settings",
        "JUPYTERLAB_WORKSPACES_DIR": "workspaces",
        "IPYTHONDIR": "ipython",
    }
    environment = os.environ | {name: str(folder / sub) for name, sub in folders.items()}
    environment["PYTHONPATH"] = str(ROOT)
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--ip=127.0.0.1", "--port=0"]
    command += ["--allow-root", "--expose-app-in-browser", f"--ServerApp.root_dir={folder}"]
    command += ["--LabApp.extension_manager=readonly", "--LabApp.news_url=None"]
    command += ["--LanguageServerManager.autodetect=False"]
    with open(folder / "server.log", "w") as log:
        process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)

    def announced():
        assert process.poll() is None, (folder / "server.log").read_text()
        texts = [path.read_text() for path in folder.glob("runtime/jpserver-*.json")]
        return "is running at" in (folder / "server.log").read_text() and texts and texts[0]

    try:
        yield json.loads(until(announced, "JupyterLab"))
    finally:
        process.terminate()
        process.wait(PATIENCE)


@contextmanager
def jupyter_lab(folder, width=1280, height=1300, scale=1):
    from playwright.sync_api import sync_playwright

    with jupyter_server(folder) as server, sync_playwright() as playwright:
        # No other address resolves. Playwright's own routing would turn the browser's cache off.
        own = urlsplit(server["url"]).netloc
        flags = [*CHROMIUM_FLAGS, f"--host-resolver-rules=MAP {own} {own}, MAP * ~NOTFOUND"]
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=flags)
        size = {"width": width, "height": height}
        lab = Lab(folder, server, browser.new_context(viewport=size, device_scale_factor=scale))
        try:
            yield lab
        finally:
            asyncio._set_running_loop(lab.loop)
            browser.close()
