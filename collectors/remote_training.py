"""Runs training or evaluation on the server, on data that the caller may download."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from collectors.connection import ClientError, Connection, Rejected
from collectors.downloads import download


def run_job(
    connection: Connection,
    task: str,
    pipeline: str,
    slugs: Sequence[str],
    file: Path | None,
    *,
    accept_terms: bool,
    method: str = "",
    split: str = "",
    data_type: str = "motion",
) -> dict[str, Any]:
    """Run `task` (train or evaluate), save the model or the report, and return its summary."""
    request = {"studies": list(slugs), "task": task, "pipeline": pipeline, "method": method}
    options = {"split": split, "data_type": data_type, "accept_terms": accept_terms}
    route = f"learning/{connection.json('POST', 'learning/', request | options)['id']}/"
    job = connection.poll(route, lambda now: now["state"] != "pending")
    if job["problem"]:
        raise Rejected(job["problem"])
    if job["state"] != "done":
        raise ClientError("The server could not run the job. Try again, or tell its operator.")
    if file:
        download(connection, f"{route}file/", file, job["sha256"])
    return dict(job["summary"])
