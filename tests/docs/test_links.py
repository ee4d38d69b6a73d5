"""Every relative link in a Markdown file leads to a file, and to a heading where it names one."""

import re
from collections import Counter
from functools import cache
from urllib.parse import unquote

import pytest
from markdown_it import MarkdownIt

from tests.support.common import ROOT

FOLDERS = ("deploy", "docs", "edge", "examples", "export", "firmware_sim", "models", "tests")
PAGES = sorted([*ROOT.glob("*.md"), *(p for f in FOLDERS for p in (ROOT / f).rglob("*.md"))])


@cache
def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text("utf-8"))


def anchors(page):
    """As GitHub names them: lower case, without punctuation, and numbered from the second alike."""
    blocks, seen = tokens(page), Counter()
    for index, block in enumerate(blocks):
        if block.type == "heading_open":
            title = "".join(part.content for part in blocks[index + 1].children)
            name = re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")
            yield f"{name}-{seen[name]}" if seen[name] else name
            seen[name] += 1


def links(page):
    """Each relative link or picture, as its file and its anchor."""
    for block in tokens(page):
        for part in block.children or ():
            target = part.attrs.get("href") or part.attrs.get("src")
            if target and not re.match(r"[a-z]+:", target):
                path, _, anchor = unquote(target).partition("#")
                yield (page.parent / path).resolve() if path else page, anchor


def broken(page):
    return [
        f"{file.name}#{anchor}".removesuffix("#")
        for file, anchor in links(page)
        if not file.exists() or (anchor and (file.suffix != ".md" or anchor not in anchors(file)))
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_no_link_is_broken(page):
    assert broken(page) == []


def test_broken_links_are_found(tmp_path):
    (tmp_path / "b.md").write_text(
        "# 4–20 mA `counts`\n## Keys\n## Keys\n```\n# Code\n```", "utf-8"
    )
    (tmp_path / "a.md").write_text(
        "[sound](b.md#420-ma-counts), [sound](b.md#keys-1), [far](https://example.org), `[no](x)`\n"
        "[two\nlines](b.md#code) ![picture](c.png) [here](#keys)\n\n| A |\n| - |\n| [cell](d.md) |",
        "utf-8",
    )
    assert broken(tmp_path / "a.md") == ["b.md#code", "c.png", "a.md#keys", "d.md"]


def test_the_readme_lists_every_page():
    assert set((ROOT / "docs").glob("*.md")) <= {file for file, _ in links(ROOT / "README.md")}
