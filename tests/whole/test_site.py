"""The manual builds without warnings, and can be read and searched from disk with no network."""

import re
import subprocess
import sys

import pytest

from support import ROOT


@pytest.fixture(scope="module")
def site(browser, tmp_path_factory):
    pytest.importorskip("mkdocs")
    folder = tmp_path_factory.mktemp("manual")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture
def page(browser):
    """A page that must ask for nothing but files that exist, and whose scripts must not fail."""
    context = browser.new_context(offline=True)
    page, faults = context.new_page(), []
    page.on("requestfailed", lambda request: faults.append(request.url))
    page.on("pageerror", lambda error: faults.append(error.message))
    yield page
    context.close()
    assert faults == []


def test_no_page_loads_anything_from_the_web(site):
    for path in site.rglob("*.html"):
        loaded = re.findall(r'<(?:script|link|img|iframe)\b[^>]*(?:src|href)="([^"]*)"', path.read_text("utf-8"))
        assert loaded
        assert [address for address in loaded if "//" in address] == [], path


def test_search_finds_the_words_of_the_field(site, page):
    page.goto((site / "recipes/sil.html").as_uri(), wait_until="networkidle")
    expected = {
        "steady state": "concepts/steady-state",
        "CTMC": "methods/ctmc",
        "phase-type": "concepts/phase-type",
        "RBD": "concepts/block-diagrams",
        "cut set": "concepts/block-diagrams",
        "MTBF": "language/measures",
        "PFDavg": "recipes/sil",
        "готовності": "glossary",
    }
    box = page.locator(".md-search__input")
    for words, target in expected.items():
        box.fill(words)
        box.press("End")  # The theme searches when a key is released.
        page.locator(f'.md-search-result__link[href*="/{target}.html"]').first.wait_for()
