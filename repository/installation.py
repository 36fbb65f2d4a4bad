"""One installation's data folder and master key."""

import os
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDFExpand

from ingest.errors import InputError

DEFAULT_DATA_DIR = "earshare-data"
KEY_VARIABLE, KEY_FILE_VARIABLE = "EARSHARE_MASTER_KEY", "EARSHARE_MASTER_KEY_FILE"


def derive_key(secret: bytes, purpose: bytes) -> bytes:
    return HKDFExpand(SHA256(), 32, b"earshare " + purpose).derive(secret)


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
    def register(self) -> Path:
        return self.root / "register"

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
    def starting_marker(self) -> Path:
        """A marker file that exists until `serve` is ready for users."""
        return self.root / "starting"

    @property
    def exists(self) -> bool:
        """Whether it has been set up, judged without connecting to an external database."""
        return self.database.exists() or _uses_other_database()

    @property
    def master_key_file(self) -> Path:
        named = os.environ.get(KEY_FILE_VARIABLE)
        return Path(named).expanduser().resolve() if named else self.root / "secrets/master.key"

    @property
    def key_is_given(self) -> bool:
        """Whether the operator supplies the master key, instead of the data folder."""
        return bool(os.environ.get(KEY_VARIABLE) or os.environ.get(KEY_FILE_VARIABLE))

    @property
    def master_key_source(self) -> str:
        return KEY_VARIABLE if os.environ.get(KEY_VARIABLE) else str(self.master_key_file)

    def master_keys(self) -> list[bytes]:
        """Read the master keys, newest first. There are several only during a rotation."""
        try:
            text = os.environ.get(KEY_VARIABLE) or self.master_key_file.read_text()
            keys = [bytes.fromhex(each) for each in text.replace(",", " ").split()]
        except OSError as error:
            raise InputError(
                f"The master key {error.filename} cannot be read: {error.strerror}. Restore it, "
                f"or set {KEY_FILE_VARIABLE} to where it is."
            ) from None
        except ValueError:
            keys = []
        if {len(key) for key in keys} != {32}:
            raise InputError(
                f"{self.master_key_source} is not a key of 64 hexadecimal digits. Restore it."
            )
        return list(dict.fromkeys(keys))

    def write_master_keys(self, *keys: bytes, replace: bool) -> None:
        """Write the key file atomically, so that no process ever sees half a key."""
        path = self.master_key_file
        temporary = path.with_name(f"{path.name}.{secrets.token_hex(8)}")
        try:
            with os.fdopen(
                os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w"
            ) as file:
                file.writelines(f"{key.hex()}\n" for key in keys)
                file.flush()
                os.fsync(file.fileno())
            (os.replace if replace else os.link)(temporary, path)
        except FileExistsError:
            pass
        finally:
            temporary.unlink(missing_ok=True)
        folder = os.open(path.parent, os.O_RDONLY)
        os.fsync(folder)
        os.close(folder)

    def activate(self, *, new_key: bool = True) -> None:
        """Create what is missing, and point this process and its children at the folder."""
        try:
            for folder in (self.root, self.vault, self.broker, self.scratch, self.root / "secrets"):
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not (os.environ.get(KEY_VARIABLE) or self.master_key_file.exists()):
                self._make_first_key(allowed=new_key)
            if not _uses_other_database():
                os.close(os.open(self.database, os.O_CREAT | os.O_RDONLY, 0o600))
        except OSError as error:
            raise InputError(
                f"{error.filename} cannot be used: {error.strerror}. Choose another --data-dir."
            ) from None
        if os.environ.get(KEY_FILE_VARIABLE):
            os.environ[KEY_FILE_VARIABLE] = str(self.master_key_file)
        os.environ["EARSHARE_DATA_DIR"] = str(self.root)
        os.environ["DJANGO_SETTINGS_MODULE"] = "repository.settings"

    def _make_first_key(self, *, allowed: bool) -> None:
        production = os.environ.get("EARSHARE_MODE", "").strip().lower() == "production"
        if production or not allowed or any(self.vault.iterdir()):
            raise InputError(
                f"{self.master_key_file} is missing, and the vault cannot be read without it. "
                f"Restore it, or set {KEY_FILE_VARIABLE} to where it is. For a new installation, "
                "make one with `openssl rand -hex 32`."
            )
        self.write_master_keys(secrets.token_bytes(32), replace=False)


def _uses_other_database() -> bool:
    return any(os.environ.get(f"EARSHARE_DATABASE_URL{end}") for end in ("", "_FILE"))
