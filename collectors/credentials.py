"""Which server to use, and as whom."""

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path

from collectors.connection import Rejected

DEFAULT_URL = "http://127.0.0.1:8000"


@dataclass(frozen=True)
class Credentials:
    url: str
    token: str | None


def credentials_file() -> Path:
    root = os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config"
    return Path(root, "earshare", "credentials.json")


def load_credentials() -> Credentials:
    """The environment first. A saved token is sent only to the server that it was saved for."""
    url, token = os.environ.get("EARSHARE_URL", "").rstrip("/"), os.environ.get("EARSHARE_TOKEN")
    saved = Credentials(DEFAULT_URL, None)
    if not (url and token) and (path := credentials_file()).exists():
        try:
            saved = Credentials(**json.loads(path.read_text()))
        except (OSError, ValueError, TypeError):
            raise Rejected(f"{path} cannot be read. Run `earshare login` again.") from None
    url = url or saved.url
    return Credentials(url, (token or "").strip() or (saved.token if url == saved.url else None))


def save_credentials(credentials: Credentials) -> Path:
    path = credentials_file()
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        json.dump(asdict(credentials), file)
    return path
