"""Signing up and in, tokens, and rate limits."""

from datetime import timedelta

import pytest
from django.core import mail
from django.test import Client
from django.urls import get_resolver
from django.utils import timezone

from repository.accounts import services as accounts
from repository.accounts.models import Scope, User
from repository.notices.services import notify
from repository.site.api import throttling

PHRASE = "a long enough phrase"
FORM = {"username": "fresh", "email": "f@example.org", "password1": PHRASE, "password2": PHRASE}


def bearer(token):
    return Client(headers={"Authorization": f"Bearer {token}"})


@pytest.mark.parametrize(
    "fault",
    [
        {"accept_terms": ""},
        {"username": "OWNER"},
        {"username": "оwner"},
        {"password1": "short", "password2": "short"},
    ],
)
def test_a_faulty_sign_up_makes_no_account(owner, fault):
    assert (
        Client().post("/accounts/signup/", FORM | {"accept_terms": "on"} | fault).status_code == 200
    )
    assert list(User.objects.all()) == [owner]


def test_an_unverified_address_gets_no_way_in_and_no_notice(db, work, settings):
    (client := Client()).post(
        "/accounts/signup/", FORM | {"accept_terms": "on", "tier": "verified"}
    )
    user = User.objects.get()
    assert (user.tier, len(mail.outbox)) == ("member", 1)
    client.post("/accounts/login/", {"login": "fresh", "password": PHRASE})
    assert client.get("/dashboard/").status_code == 302
    mail.outbox.clear()
    client.post("/accounts/password/reset/", {"email": user.email})
    notify(user, "News", "Words.", "/")
    work()
    assert mail.outbox == []

    settings.SIGN_UP_IS_OPEN = False
    Client().post(
        "/accounts/signup/",
        FORM | {"accept_terms": "on", "username": "b", "email": "b@example.org"},
    )
    assert User.objects.count() == 1


def test_guessing_a_password_is_cut_short(member):
    password = accounts.reset_password(member)

    def admitted(tried):
        return (
            Client().post("/accounts/login/", {"login": "member", "password": tried}).status_code
            == 302
        )

    assert admitted(password)
    assert not any(admitted(f"guess {number}") for number in range(5))
    assert not admitted(password)


def test_a_token_needs_a_recent_password(member):
    accounts.reset_password(member)
    (client := Client()).force_login(member)
    assert client.post("/accounts/tokens/new/", {})["Location"].startswith(
        "/accounts/reauthenticate/"
    )
    assert not member.tokens.exists()


def test_a_token_does_only_what_its_scopes_allow(moderator):
    routes = {
        Scope.DOWNLOAD: "checkouts/",
        Scope.QUERY: "queries/",
        Scope.CONTRIBUTE: "studies/",
        Scope.MODERATE: "moderation/studies/a/take-down/",
    }
    for scopes in ([], *([scope] for scope in Scope), None):
        client = bearer(accounts.create_token(moderator, scopes=scopes))
        answers = {
            s: client.post(f"/api/v1/{r}", {}, "application/json") for s, r in routes.items()
        }
        allowed = [
            scope for scope, answer in answers.items() if "scope" not in answer.json()["detail"]
        ]
        assert allowed == (list(Scope) if scopes is None else scopes)
        assert client.get("/api/v1/studies/").status_code == 200
    unscoped = [
        str(p.pattern)
        for p in get_resolver("repository.site.api.urls").url_patterns
        if not hasattr(p.callback, "scopes")
    ]
    assert unscoped == ["schema/"]


def test_a_token_expires(member):
    client = bearer(accounts.create_token(member, days=7))
    assert client.get("/api/v1/me/").status_code == 200
    assert member.tokens.get().used_on == timezone.now().date()
    member.tokens.update(expires_at=timezone.now() - timedelta(seconds=1))
    answer = client.get("/api/v1/me/")
    assert (answer.status_code, "has expired" in answer.json()["detail"]) == (401, True)


def test_the_api_limits_each_account_and_each_visitor(member, owner, api, settings, monkeypatch):
    settings.API_REQUESTS_A_MINUTE = 20
    monkeypatch.setattr(throttling, "time", type("Stopped", (), {"time": lambda: 45.0}))

    def answered(client):
        return [client.get("/api/v1/measures/").status_code for _ in range(22)].count(200)

    assert [answered(each) for each in (api(member), api(member), api(owner), Client())] == [
        20,
        0,
        20,
        2,
    ]
    refused = api(member).get("/api/v1/me/")
    assert (refused.status_code, refused["Retry-After"], refused.json()["code"]) == (
        429,
        "15",
        "too_many_requests",
    )
