import pytest

from tests.end_to_end.server import Server


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running
    assert "Traceback" not in running.log.read_text()
    assert " ERROR " not in running.log.read_text()


@pytest.fixture(scope="session")
def tokens(server):
    tiers = {"contributor": "member", "member": "member", "verified": "verified"}
    return {name: server.add_user(name, "--tier", tier) for name, tier in tiers.items()}
