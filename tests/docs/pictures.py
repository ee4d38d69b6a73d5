"""Takes the manual's pictures of the demo and the report again: python -m tests.docs.pictures"""

import io
import os
import re
import tempfile
from pathlib import Path

from rich.console import Console
from rich.terminal_theme import MONOKAI
from rich.text import Text

from tests.docs.test_commands import TUTORIAL, Reader, on_free_ports
from tests.support.browser import chromium, show
from tests.support.common import ROOT, wait_for
from tests.support.terminal import Running

IMAGES = ROOT / "docs" / "images"
COLUMNS, ROWS = 100, 30
MOMENT = re.compile(r"Fouling is at (7[5-9]|8\d) %")
SCREEN = """<!doctype html><meta charset=utf-8><body style="margin:0;background:{background}">
<pre style="display:inline-block;margin:0;padding:16px;color:{foreground};
font:15px/18px 'DejaVu Sans Mono',monospace">{code}</pre>"""


def last_screen(output):
    """The last that was drawn whole, if it shows the wanted moment."""
    screens = re.split(r"\x1b\[H", output)
    screen = Text.from_ansi(screens[-2].replace("\r", "")) if len(screens) > 2 else Text()
    return screen if MOMENT.search(screen.plain) else None


def take_demo(browser, folder):
    with Running("demo", "--seconds", 120, size=(COLUMNS, ROWS)) as demo:
        screen = wait_for(lambda: last_screen(demo.output[-100_000:]), "the deposit to grow", 300)
        demo.press_ctrl_c()
        demo.finish()
    console = Console(file=io.StringIO(), record=True, width=COLUMNS)
    console.print(screen)
    page = folder / "demo.html"
    html = console.export_html(theme=MONOKAI, inline_styles=True, code_format=SCREEN)
    page.write_text(re.sub(r"\n( *\n){2,}", "\n\n", html), "utf-8")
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
