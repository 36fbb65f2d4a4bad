"""Settings that the operator gives in environment variables."""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from ingest.problems import InputError

_MAIL_PORTS = {"smtp": 25, "smtp+tls": 587, "smtps": 465}


def listed_countries() -> frozenset[str]:
    """Empty if personal data may go anywhere."""
    if not (text := os.environ.get("EARSHARE_COUNTRIES", "").strip()):
        return frozenset()
    from policies.conditions import country_code

    try:
        return frozenset(map(country_code, text.strip(",").split(",")))
    except ValueError as error:
        raise InputError(f"EARSHARE_COUNTRIES: {error}, with commas between them.") from None


def database_settings() -> dict[str, Any] | None:
    """None stands for SQLite in the data folder."""
    if not (url := os.environ.get("EARSHARE_DATABASE_URL")):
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
    if not find_spec("psycopg"):
        raise InputError("PostgreSQL needs its driver. Install EarShare with the extra `postgres`.")
    return dict(parsed)


def mail_settings(folder: Path) -> dict[str, object]:
    """Without a mail server, each message is written to a file in `folder`."""
    if not (text := os.environ.get("EARSHARE_MAIL_URL")):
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
    """The first option is the default."""
    if (value := os.environ.get(name, "").strip().lower() or options[0]) not in options:
        raise InputError(f"{name} is {value!r}. Set it to one of: {', '.join(options)}.")
    return value


def whole_number(name: str, default: int, least: int = 1) -> int:
    text = os.environ.get(name, "").strip() or str(default)
    if not text.isdecimal() or int(text) < least:
        raise InputError(f"{name} is {text!r}. Set it to a whole number from {least}.")
    return int(text)


def sign_in_providers() -> dict[str, Any]:
    """As django-allauth takes them."""
    providers: dict[str, Any] = {}
    if orcid := _together("EARSHARE_ORCID_", "CLIENT_ID", "SECRET"):
        providers["orcid"] = {"APP": {"client_id": orcid[0], "secret": orcid[1]}}
    if oidc := _together("EARSHARE_OIDC_", "CLIENT_ID", "SECRET", "URL"):
        app = {
            "provider_id": "institution",
            "name": os.environ.get("EARSHARE_OIDC_NAME") or "Your institution",
            "client_id": oidc[0],
            "secret": oidc[1],
            "settings": {"server_url": oidc[2], "oauth_pkce_enabled": True},
        }
        providers["openid_connect"] = {"APPS": [app]}
    return providers


def _together(prefix: str, *names: str) -> list[str]:
    values = [os.environ.get(prefix + name, "").strip() for name in names]
    if any(values) and not all(values):
        raise InputError(f"Set all of {', '.join(prefix + name for name in names)}, or none.")
    return values if all(values) else []
