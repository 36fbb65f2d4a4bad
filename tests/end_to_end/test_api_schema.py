"""Schemathesis against a real server, as a contributor who also moderates."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from analytics.simulated_study import SimulatedStudy, write_study
from tests.end_to_end.server import Server

CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_schema_conformance,response_headers_conformance,ignored_auth"
)


@pytest.mark.slow
def test_no_request_breaks_the_server_or_its_schema(tmp_path):
    if not find_spec("schemathesis"):
        pytest.skip("needs schemathesis, from the extra dev")
    with Server(tmp_path, environment={"EARSHARE_API_RATE": "1000000"}) as server:
        token = server.add_user("someone", "--moderator", "--tier", "verified")
        slugs = []
        for seed, flags in enumerate((["--publish"], [])):
            folder = write_study(tmp_path / f"study{seed}", SimulatedStudy("S", duration_s=6), seed)
            slugs.append(server.json(token, "upload", folder, *flags)["study"])
        # Made-up slugs would all end at 404, and leave most of each route untried.
        (tmp_path / "hooks.py").write_text(
            "import schemathesis\nschemathesis.serializer.alias("
            "'application/offset+octet-stream', 'application/octet-stream')\n"
        )
        (tmp_path / "schemathesis.toml").write_text(
            f"hooks = 'hooks'\n[dictionaries.slugs]\nvalues = {slugs}\n[parameters]\n"
            '"path.slug" = { dictionary = "slugs", probability = 0.9 }\n'
            '"body.studies[*]" = { dictionary = "slugs", probability = 0.9 }\n'
        )
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{server.url}/api/v1/schema/",
        ]
        command += ["--header", f"Authorization: Bearer {token}", "--checks", CHECKS, "--seed", "1"]
        command += ["--max-examples", os.environ.get("EARSHARE_TEST_EXAMPLES", "25"), "--no-color"]
        command += ["--phases", "coverage,fuzzing", "--suppress-health-check", "all"]
        command += ["--request-timeout", "120"]  # other tests may be keeping the machine busy
        command += ["--exclude-operation-id", "studies_destroy"]  # so that the draft lasts
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=1500)
    print(done.stdout[-600:])
    assert done.returncode == 0, done.stdout[-20_000:] + done.stderr
    assert "Traceback" not in server.log.read_text()
