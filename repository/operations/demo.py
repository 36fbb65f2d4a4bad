"""Simulated studies and a login for each role, loaded through the normal upload path."""

import tempfile
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from analytics.simulated_study import SimulatedStudy, write_study
from collectors.connection import Connection
from collectors.study_upload import upload_study
from ingest.errors import InputError
from repository.accounts import services as accounts
from repository.accounts.models import DEMO_AFFILIATION, User

_ROLES = {
    "contributor": ("verified", False),
    "member": ("member", False),
    "verified": ("verified", False),
    "moderator": ("verified", True),
}
STUDIES = (
    SimulatedStudy(
        "Simulated commutes",
        "Simulated waits and walks outdoors. Members can ask for private answers, and verified "
        "researchers can download the motion at a reduced rate.",
        environment="public",
        participants=10,
        activities=("standing", "walking"),
        rate_hz=100,
    ),
    SimulatedStudy(
        "Simulated walking and running in a lab",
        "Simulated standing, walking and running. Members can download the motion at a reduced "
        "rate, and verified researchers in full.",
        participants=6,
        activities=("standing", "walking", "running"),
        rate_hz=100,
    ),
    SimulatedStudy(
        "Simulated cadence survey",
        "Simulated walks of a group that consented to aggregate results only. No recording can be "
        "downloaded, but the group is large enough for sharp private answers.",
        consent="aggregate",
        participants=120,
        duration_s=15,
    ),
)


@dataclass(frozen=True)
class Login:
    role: str
    name: str
    password: str
    token: str


def load_demo(url: str) -> list[Login]:
    """Upload the demo studies once, and return logins with new passwords and tokens each time."""
    logins = [_login(role) for role in _ROLES]
    own = accounts.find_user(logins[0].name).studies
    with closing(Connection(url, logins[0].token)) as connection:
        for seed, study in enumerate(STUDIES):
            earlier = own.filter(title=study.title, simulated=True).first()
            if earlier and earlier.published_at:
                continue
            with tempfile.TemporaryDirectory() as folder:
                write_study(Path(folder), study, seed)
                done = upload_study(
                    connection, folder, publish=True, draft=earlier.slug if earlier else None
                )
            if done.problems:
                raise InputError(*done.problems)
    return logins


def _login(role: str) -> Login:
    name, (tier, moderator) = f"demo-{role}", _ROLES[role]
    # A real account that happens to have the name is never taken over: adding it again fails.
    user = User.objects.filter(username=name, affiliation=DEMO_AFFILIATION).first()
    user = user or accounts.add_user(name, tier, moderator, DEMO_AFFILIATION)
    for token in user.tokens.all():
        accounts.revoke_token(user, token.pk)
    return Login(role, name, accounts.reset_password(user), accounts.create_token(user))
