"""Set EARSHARE_SCREENSHOTS to a folder to keep pictures of the pages."""

import os
from pathlib import Path


def look(page, name):
    """The page fits a phone without scrolling sideways."""
    folder = os.environ.get("EARSHARE_SCREENSHOTS")
    page.wait_for_load_state()
    for width in (380, 1100):
        page.set_viewport_size({"width": width, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= width, name
        if folder:
            page.screenshot(path=Path(folder, f"{name}-{width}.png"), full_page=True)


def click(page, name):
    page.get_by_role("link", name=name).or_(page.get_by_role("button", name=name)).first.click()
