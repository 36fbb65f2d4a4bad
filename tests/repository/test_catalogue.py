"""Finding studies, and what the public is told of them."""

import json
import re
import subprocess
import sys
from datetime import date, timedelta
from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree

import pytest
from django.db import connection
from django.test import Client
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from repository.catalogue.facets import reindex_stale_studies
from repository.catalogue.models import Facet
from repository.studies.doi import set_doi
from repository.studies.embargo import set_embargo
from repository.studies.models import Study
from repository.vault.keys import create_key
from repository.workflows.change_policy import confirm_names, set_rules
from repository.workflows.narrow_consent import narrow_consent
from repository.workflows.new_version import new_version
from repository.workflows.publish import publish
from tests.samples import noise_wav, walk_csv

HOSTILE = 'A </script><script>alert(1)</script> {{x}} "title" & 100% }'


def found(client, query):
    return sorted(s["title"] for s in client.get(f"/api/v1/studies/?{query}").json()["results"])


def facets(study, name):
    return sorted(study.facets.filter(name=name).values_list("value", flat=True))


def test_facets_find_what_each_requester_may_get(make_study, owner, member, verified, api, approve):
    make_study(title="Lab", device="eSense", license="CC0-1.0")
    files = {"P1/chewing.wav": noise_wav(70), "P2/chewing.wav": noise_wav(70, 1)}
    home = make_study(files, title="Home", environment="home", pattern="{participant}/{label}.wav")
    later = make_study(title="Later", publish=False)
    set_embargo(owner, later.slug, date.today() + timedelta(days=9))
    publish(owner, later.slug)
    expected = {
        "sensor=audio": ["Home"],
        "sensor=audio&sensor=acc&environment=lab": ["Lab", "Later"],
        "device=eSense&license=CC0-1.0": ["Lab"],
        "label=chewing&length=1 to 10 min": ["Home"],
        "q=CHEW": ["Home"],
        "get=aggregate": ["Home", "Lab"],
        "get=features": ["Lab"],
        "get=full": [],
    }
    assert {query: found(Client(), query) for query in expected} == expected
    assert (found(api(verified), "get=features"), found(api(verified), "get=full")) == (
        ["Home", "Lab"],
        ["Lab"],
    )
    approve(member, home)
    assert found(api(member), "get=reduced") == ["Home", "Lab"]
    set_rules(owner, home.slug, '[[rules]]\nid = "a"\nat_most = "aggregate"\nreason = "Why."')
    assert found(api(member), "get=reduced") == ["Lab"]
    assert len(found(api(owner), "get=full")) == 3

    options = {
        name: each for name, _, each in Client().get("/studies/?sensor=audio").context["facets"]
    }
    assert [(o.value, o.studies, o.chosen) for o in options["sensor"]] == [
        ("acc", 2, False),
        ("audio", 1, True),
    ]
    assert [(o.value, o.studies) for o in options["environment"]] == [("home", 1)]
    Facet.objects.all().delete()
    reindex_stale_studies()
    assert found(Client(), "sensor=audio") == ["Home"]


def test_the_catalogue_tells_nothing_of_one_persons_words_or_of_aggregate_data(make_study, owner):
    files = {
        f"P{n}/{label}.csv": walk_csv(seed=n) for n in range(3) for label in ("walk", "tai chi")
    }
    files |= {"P0/my secret.csv": walk_csv(), "P1/drinking.csv": walk_csv()}
    study = make_study(files)
    assert facets(study, "label") == ["drinking", "walk"]
    narrow_consent(next(each for each in study.participants.all() if each.name == "P1"), None)
    assert facets(study, "label") == ["walk"]
    confirm_names(owner, study.slug, ["tai chi", "my secret"], [])
    assert facets(study, "label") == ["tai chi"]
    closed = make_study(consent="aggregate")
    assert facets(closed, "label") + facets(closed, "length") == []


@pytest.mark.slow
def test_pages_make_as_many_queries_for_1000_studies_as_for_10(
    make_study, owner, member, browse, api
):
    first = make_study()
    set_doi(owner, first.slug, "10.5072/a")
    facts = list(first.facets.values("name", "value"))
    fields = Study.objects.values().get()

    def grow_to(size):
        numbers = range(Study.objects.count(), size)
        own = (
            {"id": 10**6 + n, "series": 10**6 + n, "slug": f"s{n}", "key_id": create_key().pk}
            for n in numbers
        )
        made = Study.objects.bulk_create(
            Study(**fields | each | {"published_at": timezone.now()}) for each in own
        )
        Facet.objects.bulk_create(Facet(study=study, **fact) for study in made for fact in facts)

    pages = [
        "/",
        "/studies/",
        "/studies/?q=study&sensor=acc&get=reduced",
        "/sitemap.xml",
        f"/studies/{first.slug}/",
    ]
    visits = [(client, path) for client in (Client(), browse(member)) for path in pages]
    visits += [(Client(), "/api/v1/studies/"), (browse(owner), "/dashboard/")]
    visits += [(browse(member), path) for path in ("/checkout/", f"/studies/{first.slug}/query/")]

    def counts():
        made = []
        for client, path in visits:
            with CaptureQueriesContext(connection) as queries:
                assert client.get(path).status_code == 200
            made.append((path, len(queries)))
        return made

    grow_to(10)
    few = counts()
    grow_to(1000)
    assert counts() == few
    assert b"1,000 studies" in Client().get("/studies/").content
    print(few)


@pytest.fixture
def described(make_study, owner):
    study = make_study(
        title=HOSTILE,
        description=HOSTILE,
        methods=HOSTILE,
        authors=[HOSTILE],
        license="CC-BY-4.0",
        device=HOSTILE,
    )
    set_doi(owner, study.slug, 'doi:10.5072/a"<b>}')
    return study


def test_peoples_text_stays_text(described, browse, owner):
    pages = ["/", "/studies/", f"/studies/{described.slug}/", "/dashboard/"]
    for path in pages:
        response = browse(owner).get(path)
        assert b"<script>alert" not in response.content
        assert b"&lt;script&gt;alert" in response.content
        assert (
            "default-src 'none'; script-src 'self'; style-src 'self'"
            in response["Content-Security-Policy"]
        )
    page = Client().get(pages[2]).content.decode()
    embedded = json.loads(re.search('ld\\+json">(.*?)</script>', page)[1])
    assert (embedded["@type"], embedded["name"]) == ("Dataset", HOSTILE)
    assert embedded["identifier"] == "https://doi.org/10.5072/a%22%3Cb%3E%7D"
    cited = Client().get(f"{pages[2]}metadata/citation.bib")
    assert cited["Content-Type"].startswith("text/plain")
    assert cited.content.count(b"{") == cited.content.count(b"}")
    addresses = [
        each.text
        for each in ElementTree.fromstring(Client().get("/sitemap.xml").content).iter()
        if each.tag.endswith("loc")
    ]
    assert addresses[-1].endswith(pages[2])


@pytest.mark.slow
def test_the_exports_pass_their_validators(described, make_study, owner, work, tmp_path):
    if not find_spec("mlcroissant"):
        pytest.skip("needs mlcroissant and datacite, from the extra dev")
    from datacite import schema45

    draft = new_version(owner, described.slug)
    work()
    publish(owner, draft.slug)
    bare = make_study({"P1/a.wav": noise_wav()}, pattern="{participant}/{episode}.wav")
    for study in (described, draft, bare):
        record = Client().get(f"/studies/{study.slug}/metadata/datacite.json").json()
        assert [error.message for error in schema45.validator.iter_errors(record)] == []
        assert ("relatedIdentifiers" in record) == (study is not bare)
        (tmp_path / "c.json").write_bytes(
            Client().get(f"/studies/{study.slug}/metadata/croissant.json").content
        )
        command = [
            Path(sys.executable).with_name("mlcroissant"),
            "validate",
            "--jsonld",
            tmp_path / "c.json",
        ]
        checked = subprocess.run(command, capture_output=True, text=True)
        assert (checked.returncode, "WARNING" in checked.stderr or "\nW" in checked.stderr) == (
            0,
            False,
        ), checked.stderr


def test_the_api_reference_has_every_operation(db):
    page = Client().get("/api/").content.decode()
    paths = Client().get("/api/v1/schema/?format=json").json()["paths"]
    assert page.count('class="method"') == sum(map(len, paths.values())) > 60
    assert set(re.findall(r'href="#([A-Z]\w+)"', page)) <= set(re.findall(r'id="(\w+)"', page))


def test_a_draft_is_not_in_anyone_elses_catalogue(make_study, api, member, owner):
    draft = make_study(publish=False, title="Unannounced")
    for client in (Client(), api(member)):
        assert client.get("/api/v1/studies/").json()["count"] == 0
    for path in ("/", "/studies/", "/sitemap.xml"):
        assert b"unannounced" not in Client().get(path).content.lower()
    assert [s["slug"] for s in api(owner).get("/api/v1/studies/").json()["results"]] == [draft.slug]
