"""The API admits a token, and nothing else."""

from django.test import Client

from repository.accounts import services as accounts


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
