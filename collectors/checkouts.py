"""Checks studies out into a folder."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from collectors.connection import ClientError, Connection, Refused
from collectors.downloads import download
from ingest.input_limits import Limits
from ingest.progress import Progress
from ingest.safe_zip import safe_path


@dataclass(frozen=True)
class Selection:
    """Filters for a checkout. All of `where` must match, and any of each other. Empty means any."""

    data_types: Sequence[str] = ()
    labels: Sequence[str] = ()
    environments: Sequence[str] = ()
    where: Sequence[str] = ()  # such as "age>=30"
    format: str = "hdf5"
    whole_catalogue: bool = False


@dataclass(frozen=True)
class DataTypeDecision:
    """What the caller gets of one data type in one study, why, and how to get more."""

    study: str
    data_type: str
    level: str
    form: str  # blank if nothing of this data type is released
    reasons: tuple[str, ...]
    remedies: tuple[str, ...] = ()


@dataclass(frozen=True)
class CheckoutPreview:
    """A preview. `signals` and `tables` follow the API's `SignalSummary` and `TableSummary`."""

    levels: Mapping[str, str]
    episodes: int
    shares: tuple[DataTypeDecision, ...]
    terms: tuple[str, ...]
    signals: tuple[Mapping[str, Any], ...]
    tables: tuple[Mapping[str, Any], ...]
    labels: Mapping[str, int]


@dataclass(frozen=True)
class SavedCheckout:
    """The files that a checkout wrote."""

    episodes: int
    paths: tuple[Path, ...]
    leftovers: tuple[Path, ...]  # from an earlier checkout of these studies, and not part of this


EVERYTHING = Selection()


def preview_checkout(
    connection: Connection, slugs: Sequence[str], selection: Selection = EVERYTHING
) -> CheckoutPreview:
    """Fetch what a checkout would hold. Raise `Refused` if a named study would give nothing."""
    offer = connection.json("POST", "checkouts/preview/", _request(slugs, selection))
    shares = tuple(
        DataTypeDecision(
            s["study"],
            s["data_type"],
            s["level"],
            s["form"],
            reasons=tuple(each["text"] for each in s["reasons"]),
            remedies=tuple(each["text"] for each in s["remedies"]),
        )
        for s in offer["shares"]
    )
    terms, signals, tables = (tuple(offer[name]) for name in ("terms", "signals", "tables"))
    return CheckoutPreview(
        offer["levels"], offer["episodes"], shares, terms, signals, tables, offer["labels"]
    )


def save_checkout(
    connection: Connection,
    slugs: Sequence[str],
    folder: Path,
    selection: Selection = EVERYTHING,
    *,
    accept_terms: bool,
    progress: Progress = lambda *_: None,
) -> SavedCheckout:
    """Request a checkout, and download it to `folder`. A repeat fetches only what is missing."""
    request = _request(slugs, selection) | {"accept_terms": accept_terms}
    route = f"checkouts/{connection.json('POST', 'checkouts/', request)['id']}/"
    progress("Preparing", 0, 0)
    checkout = connection.poll(route, lambda state: state["state"] != "pending")
    if checkout["ended"]:
        raise Refused(f"{checkout['ended']} Check the study out again.")
    if checkout["state"] != "done":
        raise ClientError(
            "The server could not prepare the files. Try again, or tell its operator."
        )
    paths = []
    for file in checkout["files"]:
        name = safe_path(file["name"], Limits())
        paths.append(download(connection, f"{route}files/{name}", folder / name, file["sha256"]))
        progress("Downloading", len(paths), len(checkout["files"]))
    studies = [path.name.partition(".")[0] for path in paths if path.name.endswith(".LICENSE.txt")]
    earlier = [path for slug in studies for path in folder.glob(f"{slug}[._]*")]
    if selection.format == "bids":
        earlier += [*folder.glob("sub-*/**/*"), *folder.glob("sourcedata/sub-*/**/*")]
    leftovers = sorted(path for path in set(earlier) - set(paths) if path.is_file())
    return SavedCheckout(checkout["episodes"], tuple(paths), tuple(leftovers))


def check_out(
    connection: Connection,
    slugs: Sequence[str],
    folder: Path,
    *,
    accept_terms: bool,
    progress: Progress = lambda *_: None,
) -> list[Path]:
    """Download a checkout, and return each episode's HDF5 file. Documents are saved beside them."""
    saved = save_checkout(connection, slugs, folder, accept_terms=accept_terms, progress=progress)
    return [path for path in saved.paths if path.suffix == ".h5"]


def _request(slugs: Sequence[str], selection: Selection) -> dict[str, Any]:
    return {"studies": list(slugs), **asdict(selection)}
