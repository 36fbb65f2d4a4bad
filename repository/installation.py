"""One installation's data folder and secrets."""

import os
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ingest.problems import InputError

DEFAULT_DATA_DIR = "earshare-data"


@dataclass(frozen=True)
class Installation:
    root: Path

    @classmethod
    def locate(cls, data_dir: Path | None = None) -> Self:
        named = data_dir or os.environ.get("EARSHARE_DATA_DIR") or DEFAULT_DATA_DIR
        return cls(Path(named).expanduser().resolve())

    @property
    def database(self) -> Path:
        return self.root / "earshare.sqlite3"

    @property
    def vault(self) -> Path:
        return self.root / "vault"

    @property
    def broker(self) -> Path:
        return self.root / "broker"

    @property
    def scratch(self) -> Path:
        return self.root / "scratch"

    @property
    def mail(self) -> Path:
        return self.root / "mail"

    @property
    def starting_mark(self) -> Path:
        """Exists while `serve` is not yet ready for users."""
        return self.root / "starting"

    @property
    def master_key_file(self) -> Path:
        named = os.environ.get("EARSHARE_MASTER_KEY_FILE")
        return Path(named).expanduser().resolve() if named else self.root / "secrets/master.key"

    @property
    def session_key_file(self) -> Path:
        return self.root / "secrets/session.key"

    def activate(self) -> None:
        """Creates what is missing, and points this process and its children at the folder."""
        try:
            for folder in (self.root, self.vault, self.broker, self.scratch, self.root / "secrets"):
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not self.master_key_file.exists() and any(self.vault.iterdir()):
                raise InputError(
                    f"{self.master_key_file} is missing, and the vault cannot be read without it. "
                    "Restore it, or set EARSHARE_MASTER_KEY_FILE to where it is."
                )
            _create_secret(self.master_key_file)
            _create_secret(self.session_key_file)
            os.close(os.open(self.database, os.O_CREAT | os.O_RDONLY, 0o600))
        except OSError as error:
            raise InputError(
                f"{error.filename} cannot be used: {error.strerror}. Choose another --data-dir."
            ) from None
        if "EARSHARE_MASTER_KEY_FILE" in os.environ:
            os.environ["EARSHARE_MASTER_KEY_FILE"] = str(self.master_key_file)
        os.environ["EARSHARE_DATA_DIR"] = str(self.root)
        os.environ["DJANGO_SETTINGS_MODULE"] = "repository.settings"


def _create_secret(path: Path) -> None:
    """Written under another name and then linked, so that no process ever sees half a key."""
    if path.exists():
        return
    draft = path.with_name(f"{path.name}.{secrets.token_hex(8)}")
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(secrets.token_hex(32) + "\n")
        file.flush()
        os.fsync(file.fileno())
    try:
        os.link(draft, path)
    except FileExistsError:
        pass
    finally:
        draft.unlink()
