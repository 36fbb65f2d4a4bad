"""Accounts, in a real browser."""

import base64
import time

import pytest
from cryptography.hazmat.primitives.hashes import SHA1
from cryptography.hazmat.primitives.twofactor.totp import TOTP
from playwright.sync_api import expect

from tests.end_to_end.browsing import click, look, mailed_link
from tests.end_to_end.identity_provider import identity_provider
from tests.end_to_end.server import Server

pytestmark = pytest.mark.slow


def sign_in(page, name, password):
    page.goto("/accounts/login/")
    page.get_by_label("Username").fill(name)
    page.get_by_label("Password").fill(password)
    page.get_by_role("button", name="Sign in").click()


def confirm(page):
    page.get_by_label("Password").fill("a remembered phrase")
    look(page, "reauthenticate")
    click(page, "Confirm")


def test_from_signing_up_to_a_token_with_a_second_factor(visit, server):
    page, address = visit(), "new@example.org"
    page.goto("/accounts/signup/")
    look(page, "sign-up")
    page.get_by_label("Username").fill("fresh")
    page.get_by_label("Email").fill(address)
    for field in page.get_by_label("Password").all():
        field.fill("a forgotten phrase")
    page.get_by_label("I accept these terms").check()
    click(page, "Sign Up")
    look(page, "verify")
    sign_in(page, "fresh", "a forgotten phrase")
    expect(page.get_by_role("heading", name="Verify Your Email")).to_be_visible()
    page.goto(mailed_link(server, address, "/confirm-email/"))
    look(page, "confirm")
    click(page, "Confirm")

    sign_in(page, address, "wrong")
    look(page, "sign-in-error")
    click(page, "I forgot it")
    page.get_by_label("Email").fill(address)
    look(page, "reset")
    click(page, "Reset My Password")
    page.goto(mailed_link(server, address, "/reset/key/"))
    for field in page.get_by_label("New Password").all():
        field.fill("a remembered phrase")
    look(page, "new-password")
    click(page, "Change Password")
    sign_in(page, address, "a remembered phrase")

    page.get_by_role("link", name="fresh").click()
    click(page, "Turn on two-factor")
    look(page, "two-factor")
    click(page, "Activate")
    confirm(page)
    secret = page.get_by_label("Authenticator secret").input_value()
    codes = TOTP(base64.b32decode(secret), 6, SHA1(), 30)
    page.get_by_label("Authenticator code").fill(codes.generate(time.time()).decode())
    look(page, "activate")
    click(page, "Activate")
    look(page, "recovery-codes")
    assert secret.encode() not in b"".join(
        p.read_bytes() for p in server.data_dir.glob("*.sqlite3*")
    )
    click(page, "Sign out")
    sign_in(page, "fresh", "a remembered phrase")
    look(page, "code")
    page.get_by_label("Code").fill(codes.generate(time.time() + 30).decode())
    page.keyboard.press("Enter")

    page.get_by_role("link", name="fresh").click()
    click(page, "Make a token")
    confirm(page)
    page.get_by_label("What it is for").fill("Laptop")
    page.get_by_label("Query:").uncheck()
    look(page, "token-form")
    click(page, "Make the token")
    token = page.get_by_role("group", name="Your token").inner_text()
    look(page, "token")
    asked = server.run(token, "query", "any", "--measure", "steps.steps", "--epsilon", 1)
    assert (asked.status, "needs a token with the scope query" in asked.err) == (3, True)
    click(page, "Back to your account")
    look(page, "account")
    click(page, "Revoke")
    assert "not valid" in server.run(token, "studies").err
    for link, name in (
        ("Change your address", "address"),
        ("Change your password", "password"),
        ("Have your affiliation", "claim"),
    ):
        page.goto("/accounts/")
        click(page, link)
        look(page, name)


def test_signing_in_through_an_institution(visit, tmp_path):
    with identity_provider() as url:
        given = {"URL": url, "CLIENT_ID": "id", "SECRET": "secret", "NAME": "North University"}
        environment = {f"EARSHARE_OIDC_{name}": value for name, value in given.items()}
        environment |= {"EARSHARE_ORCID_CLIENT_ID": "APP-1", "EARSHARE_ORCID_SECRET": "secret"}
        with Server(tmp_path, environment=environment) as server:
            page = visit(at=server)
            look(page, "home-empty")
            click(page, "Sign in")
            look(page, "sign-in-providers")
            form = {
                "csrfmiddlewaretoken": page.locator(
                    "[name=csrfmiddlewaretoken]"
                ).first.input_value()
            }
            orcid = page.request.post("/accounts/orcid/login/", form=form, max_redirects=0)
            assert orcid.headers["location"].startswith(
                "https://orcid.org/oauth/authorize?client_id=APP-1"
            )

            click(page, "Continue with North University")
            page.get_by_label("I accept these terms").check()
            look(page, "sign-up-provider")
            click(page, "Sign Up")
            click(page, "Sign out")
            click(page, "Sign in")
            click(page, "Continue with North University")
            page.get_by_role("link", name="scholar").click()
            expect(page.get_by_text("member", exact=True)).to_be_visible()
            click(page, "Connect an identity")
            look(page, "identities")
