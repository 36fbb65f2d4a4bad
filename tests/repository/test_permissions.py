"""Who may use each route. A route or method that is missing from the table fails the test."""

import re
from copy import deepcopy
from dataclasses import asdict
from datetime import date, timedelta
from decimal import Decimal

import pytest
from django.db import transaction
from django.test import Client
from django.urls import URLResolver, get_resolver

from policies.added_types import TypePolicy
from repository.access.held_data import held_items
from repository.access.proposals import propose
from repository.access.services import own_policy
from repository.accounts import services as accounts
from repository.checkouts.pseudonyms import episode_name
from repository.checkouts.selection import Selection
from repository.checkouts.services import create_checkout
from repository.learning.models import LearningJob
from repository.moderation.affiliations import claim_affiliation
from repository.moderation.reports import report_study
from repository.participants.services import create_link
from repository.queries.services import ask
from repository.studies.embargo import set_embargo
from repository.vault.keys import seal
from repository.workflows import change_owners
from repository.workflows.publish import publish
from repository.workflows.review import write_type_policy
from tests.samples import skin_csv, walk_csv

ROLES = ("visitor", "member", "recipient", "moderator", "co-owner", "owner")
ANYONE, ACCOUNTS, OWNER = set(ROLES), set(ROLES[1:]), {"owner", "co-owner"}
RECIPIENT, MODERATOR, FIRST_OWNER, NOBODY = {"recipient"}, {"moderator"}, {"owner"}, set()
STATES = ("published", "draft", "embargoed")
DATA = (ACCOUNTS, OWNER, OWNER)
METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")

# The recipient is a member who has made a checkout, a query, a token, a proposal and a claim.
# A participant's link admits whoever has it.
# For a route with a study or a file, the second set is who may use it while the study is a draft,
# and a third, if it differs from the first, who may under an embargo.
TABLE = {
    "GET ": ANYONE,
    "GET health": ANYONE,
    "GET api/v1/schema/": ANYONE,
    "GET api/v1/me/": ACCOUNTS,
    "GET api/v1/measures/": ANYONE,
    "GET api/v1/studies/": ANYONE,
    "POST api/v1/studies/": ACCOUNTS,
    "GET api/v1/studies/<slug:slug>/": (ANYONE, OWNER),
    "DELETE api/v1/studies/<slug:slug>/": OWNER,
    "GET api/v1/studies/<slug:slug>/audit/": OWNER,
    "GET api/v1/studies/<slug:slug>/manifest/": OWNER,
    "PUT api/v1/studies/<slug:slug>/manifest/": OWNER,
    "POST api/v1/studies/<slug:slug>/uploads/": OWNER,
    "GET api/v1/studies/<slug:slug>/ingest/": OWNER,
    "POST api/v1/studies/<slug:slug>/ingest/": OWNER,
    "GET api/v1/studies/<slug:slug>/report/": OWNER,
    "POST api/v1/studies/<slug:slug>/publish/": OWNER,
    "HEAD api/v1/uploads/<uuid:id>/": OWNER,
    "PATCH api/v1/uploads/<uuid:id>/": OWNER,
    "DELETE api/v1/uploads/<uuid:id>/": OWNER,
    "GET api/v1/uploads/<uuid:id>/original/": OWNER,
    "POST api/v1/checkouts/": DATA,
    "POST api/v1/checkouts/preview/": DATA,
    "GET api/v1/checkouts/<uuid:id>/": RECIPIENT,
    "GET api/v1/checkouts/<uuid:id>/files/<path:name>": RECIPIENT,
    "POST api/v1/queries/": DATA,
    "GET api/v1/queries/<uuid:id>/": RECIPIENT,
    "POST accounts/tokens/<int:id>/revoke/": RECIPIENT,
    "GET upload/": ACCOUNTS,
    "POST upload/": ACCOUNTS,
    "GET studies/<slug:slug>/": (ANYONE, OWNER),
    "GET studies/<slug:slug>/manage/": OWNER,
    "GET studies/<slug:slug>/manifest/": OWNER,
    "POST studies/<slug:slug>/manifest/": OWNER,
    "POST studies/<slug:slug>/files/": OWNER,
    "POST studies/<slug:slug>/publish/": OWNER,
    "POST studies/<slug:slug>/delete/": OWNER,
    "GET studies/<slug:slug>/checkout/": DATA,
    "POST studies/<slug:slug>/checkout/": DATA,
    "GET studies/<slug:slug>/query/": (ACCOUNTS, OWNER),
    "POST studies/<slug:slug>/query/": DATA,
    "GET files/<uuid:id>/": OWNER,
    "POST files/<uuid:id>/remove/": OWNER,
    "GET checkouts/<uuid:id>/": RECIPIENT,
    "GET checkouts/<uuid:id>/download/": RECIPIENT,
    "GET queries/<uuid:id>/": RECIPIENT,
    "GET api/v1/me/notices/": ACCOUNTS,
    "POST api/v1/me/affiliation/": ACCOUNTS,
    "GET api/v1/studies/<slug:slug>/policy/": OWNER,
    "PUT api/v1/studies/<slug:slug>/policy/": OWNER,
    "GET api/v1/studies/<slug:slug>/wordings/": OWNER,
    "PUT api/v1/studies/<slug:slug>/wordings/": OWNER,
    "GET api/v1/studies/<slug:slug>/consent-text/": OWNER,
    "GET api/v1/studies/<slug:slug>/access/": (ACCOUNTS, OWNER),
    "POST api/v1/studies/<slug:slug>/agreements/": (ACCOUNTS, OWNER),
    "GET api/v1/studies/<slug:slug>/proposals/": (ACCOUNTS, OWNER),
    "POST api/v1/studies/<slug:slug>/proposals/": (ACCOUNTS, OWNER),
    "GET api/v1/studies/<slug:slug>/held/": OWNER,
    "PUT api/v1/studies/<slug:slug>/held/<slug:item>/": OWNER,
    "GET api/v1/studies/<slug:slug>/participants/": OWNER,
    "POST api/v1/proposals/<uuid:id>/answer/": OWNER,
    "DELETE api/v1/participants/<uuid:id>/": OWNER,
    "POST api/v1/participants/<uuid:id>/link/": OWNER,
    "DELETE api/v1/participants/<uuid:id>/link/": OWNER,
    "POST api/v1/participants/<uuid:id>/aggregate-only/": OWNER,
    "GET api/v1/moderation/": MODERATOR,
    "GET api/v1/moderation/data-types/": MODERATOR,
    "PUT api/v1/moderation/data-types/": MODERATOR,
    "POST api/v1/moderation/claims/<uuid:id>/": MODERATOR,
    "GET api/v1/moderation/studies/<slug:slug>/held/": (MODERATOR, NOBODY),
    "POST api/v1/moderation/studies/<slug:slug>/held/": (MODERATOR, NOBODY),
    "POST api/v1/moderation/studies/<slug:slug>/take-down/": (MODERATOR, NOBODY),
    "DELETE api/v1/moderation/studies/<slug:slug>/take-down/": (MODERATOR, NOBODY),
    "GET accounts/affiliation/": ACCOUNTS,
    "POST accounts/affiliation/": ACCOUNTS,
    "GET studies/<slug:slug>/activity/": OWNER,
    "GET studies/<slug:slug>/policy/": OWNER,
    "POST studies/<slug:slug>/policy/": OWNER,
    "GET studies/<slug:slug>/preview/": OWNER,
    "GET studies/<slug:slug>/labels/": OWNER,
    "POST studies/<slug:slug>/labels/": OWNER,
    "GET studies/<slug:slug>/access/": (ACCOUNTS, OWNER),
    "POST studies/<slug:slug>/access/": (ACCOUNTS, OWNER),
    "POST studies/<slug:slug>/agreements/": (ACCOUNTS, OWNER),
    "GET studies/<slug:slug>/proposals/": OWNER,
    "GET studies/<slug:slug>/held/": OWNER,
    "POST studies/<slug:slug>/held/": OWNER,
    "GET studies/<slug:slug>/participants/": OWNER,
    "POST studies/<slug:slug>/withdrawals/<int:id>/forget/": OWNER,
    "POST proposals/<uuid:id>/answer/": OWNER,
    "GET participants/<uuid:id>/": OWNER,
    "POST participants/<uuid:id>/": OWNER,
    "GET my-data/<slug:secret>/": ANYONE,
    "POST my-data/<slug:secret>/": ANYONE,
    "GET my-data/<slug:secret>/download/": ANYONE,
    "GET moderation/": MODERATOR,
    "GET moderation/data-types/<slug:name>/": MODERATOR,
    "POST moderation/data-types/<slug:name>/": MODERATOR,
    "POST moderation/claims/<uuid:id>/": MODERATOR,
    "POST moderation/unverify/": MODERATOR,
    "GET moderation/studies/<slug:slug>/": (MODERATOR, NOBODY),
    "POST moderation/studies/<slug:slug>/": (MODERATOR, NOBODY),
    "POST moderation/studies/<slug:slug>/take-down/": (MODERATOR, NOBODY),
    "POST moderation/studies/<slug:slug>/restore/": (MODERATOR, NOBODY),
    "GET checkout/": ACCOUNTS,
    "POST checkout/": ACCOUNTS,
    "POST api/v1/learning/": DATA,
    "GET api/v1/learning/<uuid:id>/": RECIPIENT,
    "GET api/v1/learning/<uuid:id>/file/": RECIPIENT,
    "POST api/v1/queries/estimate/": DATA,
    "DELETE api/v1/queries/<uuid:id>/": RECIPIENT,
    "POST api/v1/trials/": DATA,
    "GET api/v1/trials/<uuid:id>/": RECIPIENT,
    "GET api/v1/studies/<slug:slug>/budget/": (ACCOUNTS, OWNER),
    "PATCH api/v1/studies/<slug:slug>/budget/": OWNER,
    "POST api/v1/studies/<slug:slug>/budget/allowances/": OWNER,
    "GET api/v1/studies/<slug:slug>/scripts/": OWNER,
    "POST api/v1/scripts/<uuid:id>/answer/": OWNER,
    "POST queries/<uuid:id>/cancel/": RECIPIENT,
    "GET trials/<uuid:id>/": RECIPIENT,
    "GET studies/<slug:slug>/submit/": (ACCOUNTS, OWNER),
    "POST studies/<slug:slug>/submit/": (ACCOUNTS, OWNER),
    "GET studies/<slug:slug>/budget/": OWNER,
    "POST studies/<slug:slug>/budget/": OWNER,
    "POST scripts/<uuid:id>/answer/": OWNER,
    "GET robots.txt": ANYONE,
    "GET health/live": ANYONE,
    "GET health/ready": ANYONE,
    "GET metrics": NOBODY,
    "POST studies/<slug:slug>/settle/": OWNER,
    "GET sitemap.xml": ANYONE,
    "GET api/": ANYONE,
    "GET studies/": ANYONE,
    "GET basket/": ANYONE,
    "POST basket/": ANYONE,
    "GET dashboard/": ACCOUNTS,
    "GET checkouts/": ACCOUNTS,
    "GET queries/": ACCOUNTS,
    "GET notices/": ACCOUNTS,
    "POST upload/begin/": ACCOUNTS,
    "GET studies/<slug:slug>/metadata/<str:name>": (ANYONE, NOBODY),
    "POST studies/<slug:slug>/send/": OWNER,
    "POST studies/<slug:slug>/sent/": OWNER,
    "HEAD files/<uuid:id>/send/": OWNER,
    "PATCH files/<uuid:id>/send/": OWNER,
    "DELETE files/<uuid:id>/send/": OWNER,
    "GET studies/<slug:slug>/describe/": OWNER,
    "POST studies/<slug:slug>/describe/": OWNER,
    "GET studies/<slug:slug>/publish/": OWNER,
    "POST studies/<slug:slug>/left-out/remove/": OWNER,
    "GET studies/<slug:slug>/settings/": OWNER,
    "POST studies/<slug:slug>/settings/": OWNER,
    "POST studies/<slug:slug>/owners/": FIRST_OWNER,
    "POST studies/<slug:slug>/versions/": OWNER,
    "GET studies/<slug:slug>/report/": (ACCOUNTS, OWNER),
    "POST studies/<slug:slug>/report/": (ACCOUNTS, OWNER),
    "POST moderation/reports/<uuid:id>/": MODERATOR,
    "GET studies/<slug:slug>/signals/": DATA,
    "POST studies/<slug:slug>/signals/": DATA,
    "GET viewer/<uuid:id>/": RECIPIENT,
    "GET viewer/<uuid:id>/<str:name>": RECIPIENT,
    "PATCH api/v1/studies/<slug:slug>/": OWNER,
    "GET api/v1/studies/<slug:slug>/owners/": OWNER,
    "POST api/v1/studies/<slug:slug>/owners/": FIRST_OWNER,
    "DELETE api/v1/studies/<slug:slug>/owners/<str:name>/": OWNER,
    "POST api/v1/studies/<slug:slug>/versions/": OWNER,
    "GET accounts/": ACCOUNTS,
    "GET accounts/tokens/new/": ACCOUNTS,
    "POST accounts/tokens/new/": ACCOUNTS,
}
# django-allauth's, under accounts/, whatever the method. Each acts on the caller's own account.
# No identity provider is set here, and nobody has a second factor.
SIGNING_IN = {
    **dict.fromkeys(
        [
            "login/",
            "logout/",
            "inactive/",
            "signup/",
            "confirm-email/",
            "confirm-email/<str:key>/",
            "password/reset/",
            "password/reset/done/",
            "password/reset/key/done/",
            "^password/reset/key/(?P<uidb36>[0-9A-Za-z]+)-(?P<key>.+)/$",
            "3rdparty/login/cancelled/",
        ],
        ANYONE,
    ),
    **dict.fromkeys(
        [
            "reauthenticate/",
            "email/",
            "password/change/",
            "password/set/",
            "2fa/",
            "2fa/recovery-codes/generate/",
            "2fa/reauthenticate/",
            "2fa/authenticate/",
            "reauthenticate/code/confirm/",
            "reauthenticate/code/",
            "2fa/totp/activate/",
            "3rdparty/",
        ],
        ACCOUNTS,
    ),
    **dict.fromkeys(
        [
            "2fa/totp/deactivate/",
            "2fa/recovery-codes/",
            "2fa/recovery-codes/download/",
            "3rdparty/signup/",
            "3rdparty/login/error/",
            "orcid/login/",
            "orcid/login/callback/",
            "oidc/<slug:provider_id>/login/",
            "oidc/<slug:provider_id>/login/callback/",
        ],
        NOBODY,
    ),
}


def routes(patterns=None, prefix=""):
    for pattern in get_resolver().url_patterns if patterns is None else patterns:
        if isinstance(pattern, URLResolver):
            yield from routes(pattern.url_patterns, prefix + str(pattern.pattern))
        else:
            yield prefix + str(pattern.pattern)


@pytest.mark.slow
@pytest.mark.parametrize("state", STATES)
def test_each_route_admits_only_those_in_the_table(state, make_study, owner, member, work, browse):
    users = {"member": member, "owner": owner, "recipient": accounts.add_user("recipient")}
    users["moderator"] = accounts.add_user("moderator", "verified", moderator=True)
    users["co-owner"] = accounts.add_user("co-owner")
    for user in users.values():
        accounts.reset_password(user)
    tokens = {role: accounts.create_token(user) for role, user in users.items()}
    files = {"P1/walk.csv": walk_csv(), "P2/walk.csv": walk_csv(seed=1), "P2/sit.csv": skin_csv()}
    public = make_study(files)
    study = public if state == "published" else make_study(files, publish=False)
    if state == "embargoed":
        set_embargo(owner, study.slug, date.today() + timedelta(days=30))
        publish(owner, study.slug)
    for each in {public, study}:
        change_owners.add_co_owner(owner, each.slug, "co-owner")
    walk, own_walk = (
        next(p for p in each.participants.all() if p.name == "P1").episodes.get()
        for each in (public, study)
    )
    episode = episode_name(users["recipient"], walk)
    seen = Selection(format="view", episode=episode)
    view = create_checkout(users["recipient"], [public.slug], seen, accept_terms=True)
    checkout = create_checkout(users["recipient"], [public.slug], accept_terms=True)
    query = ask(users["recipient"], [public.slug], "steps.steps", "mean", Decimal(1))
    work()
    ids = {
        "checkouts": checkout.pk,
        "viewer": view.pk,
        "reports": report_study(member, public.slug, "other", "Why.").pk,
        "queries": query.pk,
        "tokens": users["recipient"].tokens.get().pk,
    }
    ids["proposals"] = propose(users["recipient"], public.slug, "Why.").pk
    ids["trials"] = users["recipient"].trials.create(request={}).pk
    ids["scripts"] = study.code_reviews.create(digest="0", script="", submitter=member).pk
    ids["learning"] = LearningJob.objects.create(checkout=checkout, state="failed").pk
    ids["claims"] = claim_affiliation(users["recipient"], "A lab", "DE", "Our page.").pk
    ids["participants"] = study.participants.first().pk
    ids["withdrawals"] = study.withdrawals.create(
        sealed_name=seal(study.key, "withdrawal", "P3")
    ).pk
    levels = dict.fromkeys(("member", "verified", "approved"), "none")
    added = TypePolicy("skin", "Why.", levels, levels, 1.0)
    write_type_policy(users["moderator"], added)
    (item,) = held_items(*own_policy(owner, study.slug))
    parts = {
        "<slug:slug>": study.slug,
        "<path:name>": checkout.files.first().name,
        "metadata/<str:name>": "metadata/citation.bib",
        "owners/<str:name>": "owners/co-owner",
        "(?<=>)/<str:name>": "/index.json",
        "<slug:item>": item.lookup,
        "<slug:name>": added.name,
        "<slug:secret>": create_link(owner, public.participants.first().pk).split("/")[-2],
    }
    ids["uploads"] = ids["files"] = study.files.first().pk
    body = {"studies": [study.slug], "accept_terms": True, "manifest": study.manifest_text}
    body |= {"measure": "steps.steps", "stat": "mean", "epsilon": 1}
    api_only = asdict(added) | {"items": {item.lookup: ""}, "labels": [], "attributes": []}
    body |= {"rules": "", "id": "a", "digest": "0", "purpose": "Why.", "outcome": "refused"}
    body |= {
        "item": item.lookup,
        "reject": True,
        "accept": True,
        "reason": "Why.",
        "name": "member",
    }
    body |= {"analyst": "member", "approved": True, "task": "train", "pipeline": "activity"}
    script = {"script": "measure = len", "measure": "", "bounds": [[0, 1]]}
    headers = {"Tus-Resumable": "1.0.0", "Upload-Length": "5", "Upload-Metadata": "filename YQ=="}

    sessions = {role: browse(user).cookies for role, user in users.items()}

    def status(method, route, role):
        path = route
        for placeholder, value in parts.items():
            path = re.sub(placeholder, value, path)
        path = "/" + re.sub(r"(\w+)/<\w+:id>", lambda found: f"{found[1]}/{ids[found[1]]}", path)
        with transaction.atomic():
            client = Client(headers=headers)
            if role != "visitor" and route.startswith("api/"):
                client = Client(headers=headers | {"Authorization": f"Bearer {tokens[role]}"})
            elif role != "visitor":
                client.cookies = deepcopy(sessions[role])
            send = getattr(client, method.lower())
            if method in ("GET", "HEAD"):
                response = send(path)
            elif route.startswith("api/"):
                response = send(
                    path,
                    body | api_only | (script if "trials" in route else {}),
                    "application/json",
                )
            elif route.endswith("/signals/") and method == "POST" and role != "visitor":
                response = send(path, body | {"episode": episode_name(users[role], own_walk)})
            else:
                response = send(path, body) if method == "POST" else send(path)
            transaction.set_rollback(True)
        to_login = response.get("Location", "").startswith("/accounts/login/")
        return 401 if to_login else response.status_code

    found = {}
    for route in routes():
        if route.removeprefix("accounts/") in SIGNING_IN:
            continue
        for method in (*METHODS, "HEAD") if f"HEAD {route}" in TABLE else METHODS:
            if status(method, route, "owner") != 405:
                statuses = {role: status(method, route, role) for role in ROLES}
                assert 500 not in statuses.values()
                admitted = {role for role, code in statuses.items() if code not in (401, 403, 404)}
                found[f"{method} {route}"] = admitted
    expected = {
        name: (*who, who[0])[STATES.index(state)] if isinstance(who, tuple) else who
        for name, who in TABLE.items()
    }
    assert {name: who for name, who in found.items() if who != expected.get(name)} == {}
    assert found.keys() == expected.keys()


def test_no_route_is_missing_from_the_table():
    listed = {name.partition(" ")[2] for name in TABLE} | {f"accounts/{r}" for r in SIGNING_IN}
    assert listed == set(routes())


def test_the_routes_for_signing_in_admit_only_those_in_the_table(member, browse):
    def admits(client, route):
        path = (
            re.sub(r"<(?:str|slug):\w+>|\(\?P<\w+>[^)]*\)", "1", route)
            .replace("^", "")
            .replace("$", "")
        )
        responses = [send(f"/accounts/{path}") for send in (client.get, client.post)]
        assert max(response.status_code for response in responses) < 500, route
        to_login = responses[0].get("Location", "").startswith("/accounts/login/")
        return responses[0].status_code not in (401, 403, 404) and not to_login

    accounts.reset_password(member)
    found = {
        route: (admits(Client(), route), admits(browse(member), route)) for route in SIGNING_IN
    }
    assert found == {
        route: ("visitor" in who, "member" in who) for route, who in SIGNING_IN.items()
    }


def test_a_draft_is_not_in_anyone_elses_catalogue(make_study, api, member, owner):
    draft = make_study(publish=False, title="Unannounced")
    for client in (Client(), api(member)):
        assert client.get("/api/v1/studies/").json()["count"] == 0
    for path in ("/", "/studies/", "/sitemap.xml"):
        assert b"unannounced" not in Client().get(path).content.lower()
    assert [s["slug"] for s in api(owner).get("/api/v1/studies/").json()["results"]] == [draft.slug]


def test_tokens_are_stored_hashed_and_can_be_revoked(member):
    secret = accounts.create_token(member)
    client = Client(headers={"Authorization": f"Bearer {secret}"})
    assert secret[3:20] not in str(list(member.tokens.values()))
    assert client.get("/api/v1/me/").json()["username"] == "member"
    accounts.revoke_token(member, member.tokens.get().pk)
    assert client.get("/api/v1/me/").status_code == 401


def test_a_session_does_not_open_the_api(member):
    client = Client()
    client.force_login(member)
    assert client.get("/api/v1/me/").status_code == 401
