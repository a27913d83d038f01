"""Relative links and images lead somewhere."""

import re
from urllib.parse import unquote, urlsplit

import pytest

from tests.docs.pages import PAGES, ROOT, name, prose

LINK = re.compile(r"\]\(<?([^\s)>]+)|(?:src|href)=\"([^\"]+)\"|^\[[^\]^]+\]: +(\S+)", re.MULTILINE)


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ +(.*?) *$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    found = ["".join(groups) for groups in LINK.findall(re.sub(r"`[^`\n]*`", "", prose(page)))]
    return [link for link in map(urlsplit, found) if not (link.scheme or link.netloc)]


def target(page, link):
    return (page.parent / unquote(link.path)).resolve() if link.path else page


def resolves(page, link):
    path = target(page, link)
    if not (path.exists() and path.is_relative_to(ROOT.resolve())):
        return False
    return not link.fragment or path.suffix != ".md" or unquote(link.fragment) in anchors(path)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_resolve(page):
    assert [link.geturl() for link in links(page) if not resolves(page, link)] == []


def test_every_page_is_linked_from_another():
    linked = {target(page, link) for page in PAGES for link in links(page) if link.path}
    assert [name(page) for page in PAGES[1:] if page.resolve() not in linked] == []
