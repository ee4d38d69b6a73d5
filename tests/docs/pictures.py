"""Takes the manual's pictures of the demo and the report again: python -m tests.docs.pictures"""

import io
import os
import re
import tempfile
from pathlib import Path

from rich.console import Console
from rich.terminal_theme import SVG_EXPORT_THEME
from rich.text import Text

from tests.docs.test_commands import TUTORIAL, Reader, on_free_ports
from tests.support.browser import chromium, show
from tests.support.common import ROOT
from tests.support.terminal import Running

IMAGES = ROOT / "docs" / "images"
COLUMNS, ROWS = 100, 30
MOMENT = "The alarm comes in time"
SCREEN = """<!doctype html><meta charset=utf-8><body style="margin:0;background:{background}">
<pre style="display:inline-block;margin:0;padding:16px;color:{foreground};
font:15px/18px 'DejaVu Sans Mono',monospace">{code}</pre>"""


def take_demo(browser, folder):
    with Running("demo", size=(COLUMNS, ROWS)) as demo:
        demo.finish()
    drawn = (text.replace("\r", "") for text in demo.output.split("\x1b[H"))
    screen = Text.from_ansi(next(text for text in drawn if MOMENT in text))
    console = Console(file=io.StringIO(), record=True, width=COLUMNS)
    screen.rstrip()
    console.print(screen)
    page = folder / "demo.html"
    html = console.export_html(theme=SVG_EXPORT_THEME, inline_styles=True, code_format=SCREEN)
    # As on a terminal, each of the plot's Braille cells is as wide as a letter.
    cell = r'<span style="display:inline-block;width:1ch">\g<0></span>'
    page.write_text(re.sub("[\u2800-\u28ff]", cell, html), "utf-8")
    show(browser, page, 1000)
    browser.find_element("tag name", "pre").screenshot(str(IMAGES / "demo.png"))


def take_report(browser, folder):
    (folder / "home").mkdir()
    with Reader(folder / "home", dict(os.environ)) as reader:
        reader.follow(on_free_ports(TUTORIAL, "5020", "8080").partition("## 9.")[0])
    show(browser, reader.folder / "report.html", 1100, 890)
    browser.save_screenshot(IMAGES / "report.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, chromium(Path(name) / "profile") as browser:
        take_demo(browser, Path(name))
        take_report(browser, Path(name))
