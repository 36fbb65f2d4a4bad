"""Loads and saves the server's URL and the user's token."""

import json
import os
import shlex
import stat
import tempfile
from dataclasses import asdict, dataclass, field
from pathlib import Path

from collectors.connection import Rejected

DEFAULT_URL = "http://127.0.0.1:8000"


@dataclass(frozen=True)
class Credentials:
    url: str
    token: str | None = field(repr=False)


def credentials_file() -> Path:
    root = os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config"
    return Path(root, "earshare", "credentials.json")


def load_credentials() -> Credentials:
    """Load the URL and token, the environment's first. A saved token goes only to its server."""
    url = configured_url()
    return Credentials(url, token_for(url))


def configured_url() -> str:
    return _url_in_environment() or _read_saved().url


def token_for(url: str) -> str | None:
    """Return the token for `url`, or None. One set or saved for another server is never used."""
    url, token = url.rstrip("/"), os.environ.get("EARSHARE_TOKEN", "").strip()
    if token and _url_in_environment() in ("", url):
        return token
    saved = _read_saved()
    return saved.token if saved.url == url else None


def save_credentials(credentials: Credentials) -> Path:
    """Save a login atomically: the earlier one stays until this one is fully on disk."""
    path = credentials_file()
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor, name = tempfile.mkstemp(prefix=f".{path.name}.", dir=path.parent)  # mode 600
    try:
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            json.dump(asdict(credentials), file)
            file.flush()
            os.fsync(descriptor)
        return Path(name).replace(path)
    finally:
        Path(name).unlink(missing_ok=True)


def forget_credentials() -> bool:
    """Delete the saved login, and return whether there was one."""
    try:
        credentials_file().unlink()
    except FileNotFoundError:
        return False
    return True


def _url_in_environment() -> str:
    return os.environ.get("EARSHARE_URL", "").rstrip("/")


def _read_saved() -> Credentials:
    path = credentials_file()
    try:
        with path.open("rb") as file:
            _check_private(path, os.fstat(file.fileno()).st_mode)
            content = json.load(file)
    except (FileNotFoundError, NotADirectoryError):
        return Credentials(DEFAULT_URL, None)
    except (OSError, ValueError):
        content = None
    match content:
        case {"url": str(url), "token": str() | None as token}:
            return Credentials(url.rstrip("/"), token)
    raise Rejected(f"{path} cannot be read. Run `earshare login URL` again.")


def _check_private(path: Path, mode: int) -> None:
    # Windows has no such bits: there the user's profile folder keeps others out.
    if os.name == "posix" and mode & (stat.S_IRWXG | stat.S_IRWXO):
        raise Rejected(
            f"{path} holds your token and is open to other users (mode {stat.S_IMODE(mode):o}). "
            f"Run `chmod 600 {shlex.quote(str(path))}`. If someone may have read it, revoke the "
            "token on your account page and run `earshare login URL` with a new one."
        )
