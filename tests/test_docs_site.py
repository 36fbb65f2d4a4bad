"""The docs site builds in strict mode, is complete, and asks nothing of other hosts."""

import re
import shutil
import subprocess
import sys

import pytest

import earshare
from tests.test_manual import DOCS, ROOT

pytestmark = pytest.mark.slow


def build(root, site):
    pytest.importorskip("mkdocs")
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", site]
    return subprocess.run(command, cwd=root, capture_output=True, text=True)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    built = build(ROOT, folder := tmp_path_factory.mktemp("site"))
    assert built.returncode == 0, built.stderr
    return folder


def test_the_home_page_is_the_readme(site):
    home = (site / "index.html").read_text("utf-8")
    assert "cross_val_score" in home
    assert 'src="images/study.png"' in home


def test_the_reference_has_every_export_under_the_name_that_users_import(site):
    reference = (site / "reference.html").read_text("utf-8")
    assert set(re.findall(r'<h3 id="earshare\.(\w+)"', reference)) == set(earshare.__all__)
    assert 'id="earshare.Windows.folds"' in reference  # from a base that is not exported
    assert "The whole privacy budget." in reference  # the comment on `Study.epsilon`


def test_no_page_loads_anything_from_another_host(site):
    for page in site.rglob("*.html"):
        tags = re.findall(r"<(?:script|link|img|iframe)\b[^>]*>", page.read_text("utf-8"))
        assert [tag for tag in tags if re.search(r'(src|href)="(https?:)?//', tag)] == [], page
    for sheet in site.rglob("*.css"):
        assert not re.search(r"""(url\(|@import )["']?(https?:)?//""", sheet.read_text("utf-8"))


def test_a_stray_page_and_broken_links_fail_the_build(tmp_path):
    shutil.copytree(DOCS, tmp_path / "docs")
    for name in ("mkdocs.yml", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "docs/stray.md").write_text("[Page](absent.md), [anchor](python.md#absent)\n")
    built = build(tmp_path, tmp_path / "site")
    assert built.returncode != 0
    warnings = re.split(r"WARNING +- ", built.stderr)[1:]
    for cause in ('not included in the "nav"', "'absent.md'", "anchor '#absent'"):
        assert any(cause in warning for warning in warnings), built.stderr
