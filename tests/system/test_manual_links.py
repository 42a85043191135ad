"""Every link within the manual leads to a file, and to a heading that it has."""

import re

from tests.needs import PROJECT

PAGES = [*PROJECT.glob("*.md"), *PROJECT.glob("docs/**/*.md")]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_hold_and_reach_every_page():
    reached = {PROJECT / "README.md"}
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = (page.parent / name).resolve() if name else page
            assert target.is_file(), f"{page} links to {name}"
            assert not anchor or anchor in anchors(target), f"{page} links to {name}#{anchor}"
            reached.add(target)
    assert reached >= set(PAGES)
