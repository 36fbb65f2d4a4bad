"""Reads and checks the settings that the operator gives in environment variables."""

import os
import re
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from ingest.errors import InputError

_SIZE = re.compile(r"(\d{1,15}(?:\.\d+)?) ?([kmgt]?)b?", re.IGNORECASE | re.ASCII)
_MAIL_PORTS = {"smtp": 25, "smtp+tls": 587, "smtps": 465}


def secret(name: str) -> str:
    """Read the variable, or the file that NAME_FILE names. Return "" if neither is set."""
    if os.environ.get(name) or not (path := os.environ.get(f"{name}_FILE")):
        return os.environ.get(name, "").strip()
    try:
        return Path(path).read_text().strip()
    except OSError as error:
        raise InputError(f"{name}_FILE cannot be read: {error.strerror}. Correct it.") from None


def in_production() -> bool:
    return choice("EARSHARE_MODE", "local", "production") == "production"


def site_url() -> str:
    text = (os.environ.get("EARSHARE_SITE_URL") or "http://127.0.0.1:8000").rstrip("/")
    if not re.fullmatch(r"https?://([\w.-]+|\[[\da-f:]+\])(:\d+)?", text):
        raise InputError("EARSHARE_SITE_URL is not usable. Write it as https://HOST, with no path.")
    return text


def size_in_bytes(name: str, text: str) -> int:
    if not (found := _SIZE.fullmatch(text.strip())):
        raise InputError(f"{name} is {text!r}. Write it as 500MB, 100GB or 2TB.")
    return min(round(float(found[1]) * 1000 ** " kmgt".index(found[2].lower() or " ")), 1 << 62)


def broker_url() -> str:
    """Return the broker's URL, or "" to use files in the data folder."""
    url = secret("EARSHARE_BROKER_URL")
    if url and (scheme := url.partition("://")[0]) not in ("amqp", "amqps", "redis", "rediss"):
        raise InputError("EARSHARE_BROKER_URL is not usable. Begin it with amqp:// or redis://.")
    if url and scheme.startswith("redis"):
        _require_driver("redis", "Redis", "production")
    return url


def storage_location(location: str, folder: str) -> str:
    """Return a subfolder's path or URL, without any password, so it can be shown and stored."""
    if not location.startswith("s3://"):
        return str(Path(location, folder).expanduser().resolve())
    url = urlsplit(location)
    return url._replace(netloc=url.hostname or "", path=f"{url.path.rstrip('/')}/{folder}").geturl()


def storage_settings(location: str, folder: str = "") -> dict[str, Any]:
    """Build a STORAGES entry for a folder or s3://BUCKET/PREFIX[?endpoint=URL&region=NAME]."""
    if "://" not in location:
        options = {"location": storage_location(location, folder)}
        return {"BACKEND": "repository.vault.disk_storage.DurableStorage", "OPTIONS": options}
    url = urlsplit(location)
    given = dict(parse_qsl(url.query))
    if (
        url.scheme != "s3"
        or not url.hostname
        or url.username
        or given.keys() - {"endpoint", "region"}
    ):
        raise InputError(
            "A storage location is a folder, or s3://BUCKET/PREFIX?endpoint=URL&region=NAME. "
            "Its credentials go in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        )
    _require_driver("storages", "S3", "production")
    bucket = {"bucket_name": url.hostname, "location": f"{url.path.strip('/')}/{folder}".strip("/")}
    where = {"endpoint_url": given.get("endpoint"), "region_name": given.get("region")}
    return {"BACKEND": "repository.vault.s3_storage.BucketStorage", "OPTIONS": bucket | where}


def _require_driver(module: str, what: str, extra: str) -> None:
    if not find_spec(module):
        raise InputError(f"{what} needs its driver. Install EarShare with the extra `{extra}`.")


def listed_countries() -> frozenset[str]:
    """Return the countries that personal data may go to. An empty set means anywhere."""
    if not (text := os.environ.get("EARSHARE_COUNTRIES", "").strip()):
        return frozenset()
    from policies.rule_conditions import country_code

    try:
        return frozenset(map(country_code, text.strip(",").split(",")))
    except ValueError as error:
        raise InputError(f"EARSHARE_COUNTRIES: {error}, with commas between them.") from None


def database_settings() -> dict[str, Any] | None:
    """Return the PostgreSQL settings, or None to use SQLite in the data folder."""
    if not (url := secret("EARSHARE_DATABASE_URL")):
        return None
    import dj_database_url

    try:
        if urlsplit(url).scheme not in ("postgres", "postgresql"):
            raise ValueError
        parsed = dj_database_url.parse(url, conn_max_age=600, conn_health_checks=True)
    except ValueError:
        raise InputError(
            "EARSHARE_DATABASE_URL is not usable. Write it as postgresql://USER:PASSWORD@HOST/NAME."
        ) from None
    _require_driver("psycopg", "PostgreSQL", "postgres")
    parsed["OPTIONS"] = {"connect_timeout": 10} | parsed.get("OPTIONS", {})
    return dict(parsed)


def mail_settings(folder: Path) -> dict[str, object]:
    """Return Django's mail settings. With no mail server, mail goes to files in `folder`."""
    if not (text := secret("EARSHARE_MAIL_URL")):
        backend = "django.core.mail.backends.filebased.EmailBackend"
        return {"EMAIL_BACKEND": backend, "EMAIL_FILE_PATH": folder}
    try:
        url = urlsplit(text)
        port = url.port or _MAIL_PORTS[url.scheme]
        if url.scheme not in _MAIL_PORTS or not url.hostname:
            raise ValueError
    except (KeyError, ValueError):
        raise InputError(
            "EARSHARE_MAIL_URL is not usable. Write it as smtp+tls://USER:PASSWORD@HOST:PORT, "
            "or begin it with smtps:// or smtp://."
        ) from None
    return {
        "EMAIL_HOST": url.hostname,
        "EMAIL_PORT": port,
        "EMAIL_HOST_USER": unquote(url.username or ""),
        "EMAIL_HOST_PASSWORD": unquote(url.password or ""),
        "EMAIL_USE_TLS": url.scheme == "smtp+tls",
        "EMAIL_USE_SSL": url.scheme == "smtps",
        "EMAIL_TIMEOUT": 20,
    }


def choice(name: str, *options: str) -> str:
    """Read a variable that must be one of `options`. The first is the default."""
    if (value := os.environ.get(name, "").strip().lower() or options[0]) not in options:
        raise InputError(f"{name} is {value!r}. Set it to one of: {', '.join(options)}.")
    return value


def integer_setting(name: str, default: int, least: int = 1) -> int:
    text = os.environ.get(name, "").strip() or str(default)
    if not text.isdecimal() or int(text) < least:
        raise InputError(f"{name} is {text!r}. Set it to a whole number from {least}.")
    return int(text)


def sign_in_providers() -> dict[str, Any]:
    """Return the ORCID and OpenID Connect settings in django-allauth's format."""
    providers: dict[str, Any] = {}
    if orcid := _all_or_none("EARSHARE_ORCID_", "CLIENT_ID", "SECRET"):
        providers["orcid"] = {"APP": {"client_id": orcid[0], "secret": orcid[1]}}
    if oidc := _all_or_none("EARSHARE_OIDC_", "CLIENT_ID", "SECRET", "URL"):
        app = {
            "provider_id": "institution",
            "name": os.environ.get("EARSHARE_OIDC_NAME") or "Your institution",
            "client_id": oidc[0],
            "secret": oidc[1],
            "settings": {"server_url": oidc[2], "oauth_pkce_enabled": True},
        }
        providers["openid_connect"] = {"APPS": [app]}
    return providers


def _all_or_none(prefix: str, *names: str) -> list[str]:
    values = [secret(prefix + name) for name in names]
    if any(values) and not all(values):
        raise InputError(f"Set all of {', '.join(prefix + name for name in names)}, or none.")
    return values if all(values) else []
