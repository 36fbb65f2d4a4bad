"""Set EARSHARE_SCREENSHOTS to a folder to keep pictures of the pages."""

import os
import re
from pathlib import Path

from axe_playwright_python.sync_playwright import Axe

from tests.end_to_end.server import wait_for

AXE = Axe()


def look(page, name):
    """On a phone in the dark and on a wide screen, it fits and axe finds nothing serious."""
    folder = os.environ.get("EARSHARE_SCREENSHOTS")
    page.wait_for_load_state()
    for width, scheme in ((380, "dark"), (1100, "light")):
        page.set_viewport_size({"width": width, "height": 700})
        page.emulate_media(color_scheme=scheme)
        assert page.evaluate("document.documentElement.scrollWidth") <= width, name
        serious = [
            (found["id"], found["nodes"][0]["html"])
            for found in AXE.run(page).response["violations"]
            if found["impact"] in ("serious", "critical")
        ]
        assert serious == [], name
        if folder:
            page.screenshot(path=Path(folder, f"{name}-{width}.png"), full_page=True)


def click(page, name):
    page.get_by_role("link", name=name).or_(page.get_by_role("button", name=name)).first.click()


def mailed_link(server, address, path):
    def newest():
        mail = (each.read_text() for each in sorted(server.data_dir.glob("mail/*"), reverse=True))
        links = (re.search(rf"http\S+{path}\S+", text) for text in mail if f"To: {address}" in text)
        return next(filter(None, links), None)

    return wait_for(newest)[0]
