"""A real Chromium, driven by Playwright, that keeps a list of what a page should never do."""

from contextlib import asynccontextmanager, contextmanager
from urllib.parse import urlsplit

from playwright.async_api import async_playwright
from playwright.sync_api import sync_playwright

from tests.support.requirements import program

LAPTOP = {"width": 1440, "height": 900}
PATIENCE_MS = 60_000

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def _launch_options():
    return {"executable_path": program("chromium", "chromium-browser", "google-chrome"), "args": _FLAGS}


def _watch(page):
    """Gather script errors, policy violations, dialogs and requests to other hosts in `page.problems`."""
    page.problems = []

    def on_request(request):
        url = urlsplit(request.url)
        if url.scheme in ("http", "https", "ws", "wss") and url.hostname not in ("127.0.0.1", "localhost"):
            page.problems.append(f"request to {request.url}")

    def on_console(message):
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            page.problems.append(message.text)

    def on_dialog(dialog):
        page.problems.append(f"dialog: {dialog.message}")
        return dialog.dismiss()

    page.on("request", on_request)
    page.on("console", on_console)
    page.on("dialog", on_dialog)
    page.on("pageerror", lambda error: page.problems.append(str(error)))
    page.set_default_timeout(PATIENCE_MS)
    return page


@contextmanager
def open_page(**options):
    """A blank page for a synchronous test. The options are those of Playwright's `new_page`."""
    launch = _launch_options()
    with sync_playwright() as playwright:
        yield _watch(playwright.chromium.launch(**launch).new_page(**{"viewport": LAPTOP, **options}))


@asynccontextmanager
async def open_async_page(**options):
    """The same for a test whose server runs on its own event loop."""
    launch = _launch_options()
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(**launch)
        yield _watch(await browser.new_page(**{"viewport": LAPTOP, **options}))
