"""Checks studies out into a folder."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from collectors.connection import ClientError, Connection
from collectors.downloads import download


@dataclass(frozen=True)
class Share:
    study: str
    data_type: str
    level: str
    form: str  # blank if nothing of this data type is released
    reasons: tuple[str, ...]


@dataclass(frozen=True)
class Offer:
    levels: Mapping[str, str]
    episodes: int
    shares: tuple[Share, ...]
    terms: tuple[str, ...]


def preview_checkout(connection: Connection, slugs: Sequence[str]) -> Offer:
    """What a checkout would hold. Raises `Refused` if a study would give nothing."""
    offer = connection.json("POST", "checkouts/preview/", {"studies": list(slugs)})
    shares = tuple(
        Share(
            s["study"],
            s["data_type"],
            s["level"],
            s["form"],
            tuple(r["text"] for r in s["reasons"]),
        )
        for s in offer["shares"]
    )
    return Offer(offer["levels"], offer["episodes"], shares, tuple(offer["terms"]))


def check_out(
    connection: Connection,
    slugs: Sequence[str],
    folder: Path,
    *,
    accept_terms: bool,
    progress: Callable[[str, int, int], None] = lambda *_: None,
) -> list[Path]:
    """One HDF5 file for each episode."""
    started = connection.json(
        "POST", "checkouts/", {"studies": list(slugs), "accept_terms": accept_terms}
    )
    route = f"checkouts/{started['id']}/"
    progress("Preparing", 0, 0)
    checkout = connection.poll(route, lambda state: state["state"] != "pending")
    if checkout["state"] != "done":
        raise ClientError(
            "The server could not prepare the files. Try again, or tell its operator."
        )
    paths = []
    for file in checkout["files"]:
        name = Path(file["name"]).name
        paths.append(download(connection, f"{route}files/{name}", folder / name, file["sha256"]))
        progress("Downloading", len(paths), len(checkout["files"]))
    return paths
