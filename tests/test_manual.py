import re
from importlib import import_module

import pytest

from tests.boxes import ROOT
from wayside_deploy import settings_page

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_settings_page_is_current():
    assert (ROOT / "docs/settings.md").read_text().strip() == settings_page.page().strip(), "run: make docs"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^()\s]+)\)", page.read_text()):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), target


def test_the_readme_lists_every_page():
    assert {page.name for page in PAGES[1:]} == set(re.findall(r"docs/([\w-]+\.md)", PAGES[0].read_text()))


def test_every_name_on_the_page_of_the_public_api_can_be_imported():
    rows = re.findall(r"\| ((?:`\w+`(?:, )?)+) \| `([\w.]+)` \|", (ROOT / "docs/public-api.md").read_text())
    assert len(rows) > 10
    for names, module in rows:
        assert all(hasattr(import_module(module), name) for name in re.findall(r"\w+", names)), module
