"""Tries every route as every role, and compares who is admitted with permission_table.py."""

import re
from copy import deepcopy
from dataclasses import asdict
from datetime import date, timedelta
from decimal import Decimal

import pytest
from django.db import transaction
from django.test import Client

from ingest.common_labels.vocabulary import Entry
from policies.custom_data_types import TypePolicy
from repository.access.held_data import held_items
from repository.access.proposals import send_proposal
from repository.access.services import own_policy
from repository.accounts import services as accounts
from repository.checkouts.pseudonyms import episode_pseudonym
from repository.checkouts.selection import Selection
from repository.checkouts.services import create_checkout
from repository.learning.models import LearningJob
from repository.moderation.affiliations import claim_affiliation
from repository.moderation.reports import report_study
from repository.participants.services import create_link
from repository.queries.services import ask
from repository.queries.summaries import release_summary
from repository.studies.embargo import set_embargo
from repository.vault.keys import seal
from repository.workflows import change_owners
from repository.workflows.extend_vocabulary import write_label
from repository.workflows.publish import publish
from repository.workflows.review import write_type_policy
from tests.releases.interface import routes
from tests.repository.permission_table import ROLES, SIGNING_IN, STATES, TABLE
from tests.samples import skin_csv, walk_csv

METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")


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
    episode = episode_pseudonym(users["recipient"], walk)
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
    ids["proposals"] = send_proposal(users["recipient"], public.slug, "Why.").pk
    ids["trials"] = users["recipient"].trials.create(request={}).pk
    ids["scripts"] = study.code_reviews.create(digest="0", script="", submitter=member).pk
    ids["requests"] = study.allowance_requests.create(analyst=member, epsilon_micro=1).pk
    public.scores.create(query=query, name="Mine")
    release_summary(owner, public.slug, Decimal("0.1"))
    ids["learning"] = LearningJob.objects.create(checkout=checkout, state="failed").pk
    ids["claims"] = claim_affiliation(users["recipient"], "A lab", "DE", "Our page.").pk
    ids["participants"] = study.participants.first().pk
    ids["withdrawals"] = study.withdrawals.create(
        sealed_name=seal(study.key, "withdrawal", "P3")
    ).pk
    levels = dict.fromkeys(("member", "verified", "approved"), "none")
    added = TypePolicy("skin", "Why.", levels, levels, 1.0)
    write_type_policy(users["moderator"], added)
    write_label(users["moderator"], Entry(added.name))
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
    api_only |= {"mapping": {}, "grant": False}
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
                    body
                    | api_only
                    | (script if "trials" in route else {})
                    | ({"items": []} if "summary" in route else {}),
                    "application/json",
                )
            elif route.endswith("/signals/") and method == "POST" and role != "visitor":
                response = send(path, body | {"episode": episode_pseudonym(users[role], own_walk)})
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
