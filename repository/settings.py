"""Django settings. The default is one machine on loopback; docs/operating.md has the options."""

import os
import ssl
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import django_stubs_ext

from ingest.input_limits import Limits
from repository import environment
from repository.installation import Installation, derive_key
from repository.logs import logging_settings

django_stubs_ext.monkeypatch()

INSTALLATION = Installation.locate()
LIMITS = Limits.from_environment()
COUNTRIES = environment.listed_countries()
SITE_URL = environment.site_url()
PRODUCTION = environment.in_production()
QUOTA_BYTES = environment.size_in_bytes(
    "EARSHARE_QUOTA", os.environ.get("EARSHARE_QUOTA") or "100GB"
)
METRICS_TOKEN = environment.secret("EARSHARE_METRICS_TOKEN")
LEASE_S = environment.integer_setting("EARSHARE_LEASE_SECONDS", 30, least=3)
QUEUE_PREFIX = os.environ.get("EARSHARE_QUEUE_PREFIX") or "earshare"
_HERE = Path(__file__).parent

# SECRET_KEY derives from the master key, so all machines share it. If empty, Django won't sign.
_has_key = INSTALLATION.key_is_given or INSTALLATION.master_key_file.exists()
_signing_keys = (
    [derive_key(key, b"sessions").hex() for key in INSTALLATION.master_keys()] if _has_key else [""]
)
SECRET_KEY, *SECRET_KEY_FALLBACKS = _signing_keys
DEBUG = False
ALLOWED_HOSTS = ["127.0.0.1", "localhost", "[::1]", urlsplit(SITE_URL).hostname or ""]
ALLAUTH_TRUSTED_PROXY_COUNT = environment.integer_setting(
    "EARSHARE_PROXIES", int(PRODUCTION), least=0
)
if PRODUCTION:
    SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")
    SECURE_SSL_REDIRECT = SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = True
    SECURE_SSL_HOST = urlsplit(SITE_URL).netloc
    SECURE_REDIRECT_EXEMPT = [r"^health(/live|/ready)?$", r"^metrics$"]
    SECURE_HSTS_SECONDS = 365 * 24 * 3600
    SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = True
    CSRF_TRUSTED_ORIGINS = [SITE_URL]

INSTALLED_APPS = [
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.messages",
    "django.contrib.sessions",
    "django.contrib.staticfiles",
    "allauth",
    "allauth.account",
    "allauth.mfa",
    "allauth.socialaccount",
    "allauth.socialaccount.providers.openid_connect",
    "allauth.socialaccount.providers.orcid",
    "django_htmx",
    "drf_spectacular",
    "rest_framework",
    "repository.access",
    "repository.accounts",
    "repository.audit",
    "repository.catalogue",
    "repository.checkouts",
    "repository.jobs",
    "repository.learning",
    "repository.moderation",
    "repository.notices",
    "repository.participants",
    "repository.queries",
    "repository.studies",
    "repository.uploads",
    "repository.vault",
]
MIDDLEWARE = [
    "repository.site.metrics.metrics_middleware",
    "django.middleware.security.SecurityMiddleware",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "repository.site.middleware.security_headers",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django.contrib.auth.middleware.LoginRequiredMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "allauth.account.middleware.AccountMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "django_htmx.middleware.HtmxMiddleware",
    "repository.site.middleware.ErrorPages",
]
ROOT_URLCONF = "repository.site.urls"
TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "DIRS": [_HERE / "templates"],
        "APP_DIRS": True,
        "OPTIONS": {
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
            ],
            "builtins": ["repository.site.template_tags"],
        },
    }
]
STATIC_URL = "/static/"
STATICFILES_DIRS = [_HERE / "static"]
WHITENOISE_USE_FINDERS = True

DATABASES: dict[str, dict[str, Any]] = {
    "default": {
        "ENGINE": "django.db.backends.sqlite3",
        "NAME": INSTALLATION.database,
        "CONN_MAX_AGE": 600,
        "OPTIONS": {
            # SQLite has no row locks. Taking the write lock as a transaction begins stands in for
            # `select_for_update`, and secure_delete overwrites a destroyed key.
            "transaction_mode": "IMMEDIATE",
            "timeout": 60,
            "init_command": "PRAGMA journal_mode=WAL; PRAGMA secure_delete=ON",
        },
    }
}
if _database := environment.database_settings():
    DATABASES["default"] = _database
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
_storage = environment.secret("EARSHARE_STORAGE_URL") or str(INSTALLATION.root)
REGISTER_AT = os.environ.get("EARSHARE_REGISTER_URL") or environment.storage_location(
    _storage, "register"
)
STORAGES = {
    "default": environment.storage_settings(_storage, "vault"),
    "register": environment.storage_settings(REGISTER_AT),
    "staticfiles": {"BACKEND": "django.contrib.staticfiles.storage.StaticFilesStorage"},
}
DATA_UPLOAD_MAX_NUMBER_FIELDS = 20_000  # a checkbox for each of a study's labels
# Django's own handlers would write large uploads to a temporary folder as plain text.
FILE_UPLOAD_HANDLERS = ["repository.site.upload_handler.ScratchUploadHandler"]

AUTH_USER_MODEL = "accounts.User"
AUTH_PASSWORD_VALIDATORS = [
    {
        "NAME": "django.contrib.auth.password_validation.MinimumLengthValidator",
        "OPTIONS": {"min_length": 12},
    },
    {"NAME": "django.contrib.auth.password_validation.CommonPasswordValidator"},
]
AUTHENTICATION_BACKENDS = ["allauth.account.auth_backends.AuthenticationBackend"]
LOGIN_URL = "account_login"
LOGIN_REDIRECT_URL = "dashboard"
SIGN_UP_IS_OPEN = environment.choice("EARSHARE_SIGN_UP", "open", "closed") == "open"
ACCOUNT_ADAPTER = "repository.accounts.allauth_adapters.AccountAdapter"
ACCOUNT_LOGIN_METHODS = {"username", "email"}
ACCOUNT_SIGNUP_FIELDS = ["username*", "email*", "password1*", "password2*"]
ACCOUNT_SIGNUP_FORM_CLASS = "repository.site.forms.signup.TermsForm"
ACCOUNT_FORMS = {"reset_password": "repository.site.forms.accounts.ResetForm"}
ACCOUNT_USERNAME_VALIDATORS = "repository.site.forms.signup.NAME_VALIDATORS"
ACCOUNT_EMAIL_VERIFICATION = "mandatory"
ACCOUNT_EMAIL_SUBJECT_PREFIX = "[EarShare] "
ACCOUNT_CHANGE_EMAIL = ACCOUNT_EMAIL_NOTIFICATIONS = ACCOUNT_REAUTHENTICATION_REQUIRED = True
ACCOUNT_SESSION_REMEMBER = True
ACCOUNT_EMAIL_UNKNOWN_ACCOUNTS = False
MFA_ADAPTER = "repository.accounts.allauth_adapters.MFAAdapter"
MFA_TOTP_ISSUER = "EarShare"
MFA_TOTP_TOLERANCE = 1
SOCIALACCOUNT_AUTO_SIGNUP = False  # the terms are accepted on a form
SOCIALACCOUNT_PROVIDERS = environment.sign_in_providers()
PASSWORD_RESET_TIMEOUT = 3600

# Failed sign-ins are counted across processes. API requests are too frequent, so per process.
CACHES = {
    "default": {
        "BACKEND": "django.core.cache.backends.db.DatabaseCache",
        "LOCATION": "cache",
        "OPTIONS": {"MAX_ENTRIES": 1_000_000},
    },
    "requests": {
        "BACKEND": "django.core.cache.backends.locmem.LocMemCache",
        "OPTIONS": {"MAX_ENTRIES": 100_000},
    },
}
API_REQUESTS_A_MINUTE = environment.integer_setting("EARSHARE_API_RATE", 6000)
TIME_ZONE = "UTC"
USE_I18N = False

DEFAULT_FROM_EMAIL = os.environ.get("EARSHARE_MAIL_FROM", "earshare@localhost")
globals().update(environment.mail_settings(INSTALLATION.mail))

REST_FRAMEWORK = {
    "DEFAULT_AUTHENTICATION_CLASSES": ["repository.site.api.authentication.BearerToken"],
    "DEFAULT_PERMISSION_CLASSES": ["rest_framework.permissions.IsAuthenticated"],
    "DEFAULT_THROTTLE_CLASSES": ["repository.site.api.throttling.PerMinuteThrottle"],
    "DEFAULT_PARSER_CLASSES": ["rest_framework.parsers.JSONParser"],
    "DEFAULT_RENDERER_CLASSES": ["rest_framework.renderers.JSONRenderer"],
    "DEFAULT_CONTENT_NEGOTIATION_CLASS": "repository.site.api.base.IgnoreAccept",
    "DEFAULT_PAGINATION_CLASS": "rest_framework.pagination.PageNumberPagination",
    "DEFAULT_SCHEMA_CLASS": "repository.site.api.schema.Schema",
    "EXCEPTION_HANDLER": "repository.site.api.base.error_response",
    "COERCE_DECIMAL_TO_STRING": False,
    "PAGE_SIZE": 50,
}
SPECTACULAR_SETTINGS = {
    "TITLE": "EarShare",
    "DESCRIPTION": "Share earable recordings without exposing the people recorded.",
    "VERSION": "1",
    "SCHEMA_PATH_PREFIX": "/api/v1",
    "SERVE_INCLUDE_SCHEMA": False,
    "ENUM_NAME_OVERRIDES": {"FormatEnum": "repository.checkouts.models.DOWNLOAD_FORMATS"},
}

CELERY_BROKER_URL = environment.broker_url() or "filesystem://localhost"
if CELERY_BROKER_URL.startswith("filesystem:"):
    CELERY_BROKER_TRANSPORT = "repository.jobs.file_broker:Transport"
    CELERY_BROKER_TRANSPORT_OPTIONS = {
        "data_folder_in": str(INSTALLATION.broker),
        "control_folder": str(INSTALLATION.broker / "control"),
        "polling_interval": 0.05,
    }
elif CELERY_BROKER_URL.startswith(("amqps:", "rediss:")):  # Celery would accept any certificate
    _prefix = "ssl_" if CELERY_BROKER_URL.startswith("rediss:") else ""
    CELERY_BROKER_USE_SSL = {f"{_prefix}cert_reqs": ssl.CERT_REQUIRED} | (
        {} if _prefix else {"server_hostname": urlsplit(CELERY_BROKER_URL).hostname}
    )
CELERY_BROKER_CONNECTION_RETRY_ON_STARTUP = True
CELERY_BROKER_CONNECTION_MAX_RETRIES = None
CELERY_TASK_IGNORE_RESULT = True
CELERY_WORKER_ENABLE_REMOTE_CONTROL = False
CELERY_WORKER_HIJACK_ROOT_LOGGER = CELERY_WORKER_REDIRECT_STDOUTS = False
CELERY_WORKER_CANCEL_LONG_RUNNING_TASKS_ON_CONNECTION_LOSS = False
# A message only wakes a worker, so there is no harm in one taking them all.
CELERY_WORKER_PREFETCH_MULTIPLIER = 0

LOGGING = logging_settings()
