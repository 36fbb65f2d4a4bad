"""Checks studies out into a folder."""

import hashlib
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from collectors.connection import ClientError, Connection, Refused
from collectors.downloads import download
from ingest.byte_sizes import format_size
from ingest.exports.checkout_names import (
    CHECKSUMS,
    DATA_FOLDER,
    INDEX,
    LABELS_FOLDER,
    README,
    RECORD_SUFFIX,
)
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
    estimated_bytes: int | None = None  # None: the server is too old to say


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
        offer["levels"],
        offer["episodes"],
        shares,
        terms,
        signals,
        tables,
        offer["labels"],
        offer.get("estimated_bytes"),
    )


def save_checkout(
    connection: Connection,
    slugs: Sequence[str],
    folder: Path,
    selection: Selection = EVERYTHING,
    *,
    accept_terms: bool,
    progress: Progress = lambda *_: None,
    announce: Callable[[str], None] = lambda _: None,
    warn: Callable[[str], None] = warnings.warn,
) -> SavedCheckout:
    """Request a checkout, and download it to `folder`. A repeat fetches only what is missing.

    `announce` is told the exact size before the download. A README.md or index.csv that the user
    wrote or changed is kept: the checkout's is saved under another name, and `warn` is told.
    """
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
    # The records of transforms come first, so that loading a broken download is an error and never
    # a study short. The checksums come last: until then, the old ones say which README is ours.
    files = sorted(
        checkout["files"],
        key=lambda f: (
            f["name"] == CHECKSUMS,
            f["name"] in (README, INDEX),
            not f["name"].endswith(RECORD_SUFFIX),
        ),
    )
    announce(f"Prepared: {len(files):,} files, {format_size(sum(f['size'] for f in files))}")
    renamed = _names_beside_own_files(folder, files)
    paths = []
    for file in files:
        name = safe_path(file["name"], Limits())
        target = folder / renamed.get(name, name)
        paths.append(download(connection, f"{route}files/{name}", target, file["sha256"]))
        progress("Downloading", len(paths), len(files))
    if renamed:
        _rename_in_checksums(folder / CHECKSUMS, renamed)
    for name, new in renamed.items():
        warn(f"{folder / name} is your own, so it was kept. The checkout's is {new}.")
    studies = [path.name.partition(".")[0] for path in paths if path.name.endswith(".LICENSE.txt")]
    places = (folder, folder / DATA_FOLDER, folder / LABELS_FOLDER)
    earlier = [path for slug in studies for place in places for path in place.glob(f"{slug}[._]*")]
    if selection.format == "bids":
        earlier += [*folder.glob("sub-*/**/*"), *folder.glob("sourcedata/sub-*/**/*")]
    leftovers = sorted(path for path in set(earlier) - set(paths) if path.is_file())
    return SavedCheckout(checkout["episodes"], tuple(sorted(paths)), tuple(leftovers))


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


def _names_beside_own_files(folder: Path, files: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    """Choose other names for the README and the index, where the user's own have theirs."""
    sums = folder / CHECKSUMS
    saved_before = sums.read_text("utf-8", "replace").splitlines() if sums.is_file() else []
    renamed = {}
    for file in (file for file in files if file["name"] in (README, INDEX)):
        if not (path := folder / file["name"]).exists():
            continue
        sha256 = hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""
        if sha256 != file["sha256"] and f"{sha256}  {path.name}" not in saved_before:
            renamed[path.name] = f"{path.stem}.earshare{path.suffix}"
    return renamed


def _rename_in_checksums(path: Path, renamed: Mapping[str, str]) -> None:
    text = path.read_bytes()
    for name, new in renamed.items():
        text = text.replace(f"  {name}\n".encode(), f"  {new}\n".encode())
    path.write_bytes(text)


def _request(slugs: Sequence[str], selection: Selection) -> dict[str, Any]:
    return {"studies": list(slugs), **asdict(selection)}
