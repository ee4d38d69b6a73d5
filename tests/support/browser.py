"""Chromium without a screen, which opens local files and pages on loopback, and nothing else."""

import base64
import contextlib
import os

from selenium import webdriver

from tests.support.common import require_tool

_FLAGS = (
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
    "--disable-background-networking", "--disable-component-update", "--hide-scrollbars",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
)  # fmt: skip
# What is cut off or runs over the edge, and labels of a chart that run into each other.
FLAWS = """
const box = element => element.getBoundingClientRect(), flaws = [];
for (const element of document.body.querySelectorAll(':not(svg *)')) {
    const {left, right, width} = box(element);
    if (width && (left < 0 || right > innerWidth + 0.5)) flaws.push(element.outerHTML.slice(0, 80));
    if (element.matches('.scroll') && element.scrollWidth > element.clientWidth + 1)
        flaws.push('scrolls: ' + element.innerText.slice(0, 40));
}
for (const plot of document.querySelectorAll('.plot')) {
    const labels = [...plot.querySelectorAll('span, b')].filter(label => box(label).width);
    labels.forEach((one, at) => labels.slice(at + 1).forEach(other => {
        const a = box(one), b = box(other);
        if (a.left < b.right && b.left < a.right && a.top + 4 < b.bottom && b.top + 4 < a.bottom)
            flaws.push(one.innerText + ' overlaps ' + other.innerText);
    }));
}
return flaws;
"""


@contextlib.contextmanager
def chromium(profile):
    options = webdriver.ChromeOptions()
    options.binary_location = require_tool("chromium")
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    for flag in (*_FLAGS, *as_root, f"--user-data-dir={profile}"):
        options.add_argument(flag)
    # With the driver named, Selenium fetches none of its own.
    service = webdriver.ChromeService(require_tool("chromedriver"))
    with webdriver.Chrome(options, service) as browser:
        yield browser


def show(browser, page, width, height=800, media="screen"):
    size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media})
    browser.get(page if isinstance(page, str) else page.as_uri())


def printed(browser):
    """The page as a PDF on A4."""
    a4 = {"paperWidth": 8.27, "paperHeight": 11.69}
    return base64.b64decode(browser.execute_cdp_cmd("Page.printToPDF", a4)["data"])
