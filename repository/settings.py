"""Settings for one machine: a database, local files and a file broker, served on loopback."""

import os
from pathlib import Path
from typing import Any

import django_stubs_ext

from ingest.limits import Limits
from repository import environment
from repository.installation import Installation

django_stubs_ext.monkeypatch()

INSTALLATION = Installation.locate()
LIMITS = Limits.from_environment()
COUNTRIES = environment.listed_countries()
SITE_URL = os.environ.get("EARSHARE_SITE_URL", "http://127.0.0.1:8000").rstrip("/")
_HERE = Path(__file__).parent

# There is no default: Django refuses to sign anything with an empty key.
_session_key = INSTALLATION.session_key_file
SECRET_KEY = _session_key.read_text().strip() if _session_key.exists() else ""
DEBUG = False
ALLOWED_HOSTS = ["127.0.0.1", "localhost"]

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
    "django.middleware.security.SecurityMiddleware",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "repository.web.middleware.protective_headers",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django.contrib.auth.middleware.LoginRequiredMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "allauth.account.middleware.AccountMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "django_htmx.middleware.HtmxMiddleware",
    "repository.web.middleware.ErrorPages",
]
ROOT_URLCONF = "repository.urls"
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
            "builtins": ["repository.web.template_tags"],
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
STORAGES = {
    "default": {
        "BACKEND": "repository.vault.disk.DurableStorage",
        "OPTIONS": {"location": INSTALLATION.vault},
    },
    "staticfiles": {"BACKEND": "django.contrib.staticfiles.storage.StaticFilesStorage"},
}
FILE_UPLOAD_PERMISSIONS = 0o600
FILE_UPLOAD_DIRECTORY_PERMISSIONS = 0o700
DATA_UPLOAD_MAX_NUMBER_FIELDS = 20_000  # a box for each of a study's labels
# Django's own handlers would write large uploads to a temporary folder as plain text.
FILE_UPLOAD_HANDLERS = ["repository.uploads.form_files.ScratchUploadHandler"]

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
ACCOUNT_ADAPTER = "repository.accounts.adapters.Accounts"
ACCOUNT_LOGIN_METHODS = {"username", "email"}
ACCOUNT_SIGNUP_FIELDS = ["username*", "email*", "password1*", "password2*"]
ACCOUNT_SIGNUP_FORM_CLASS = "repository.accounts.terms.TermsForm"
ACCOUNT_FORMS = {"reset_password": "repository.accounts.forms.ResetForm"}
ACCOUNT_USERNAME_VALIDATORS = "repository.accounts.terms.NAME_VALIDATORS"
ACCOUNT_EMAIL_VERIFICATION = "mandatory"
ACCOUNT_EMAIL_SUBJECT_PREFIX = "[EarShare] "
ACCOUNT_CHANGE_EMAIL = ACCOUNT_EMAIL_NOTIFICATIONS = ACCOUNT_REAUTHENTICATION_REQUIRED = True
ACCOUNT_SESSION_REMEMBER = True
ACCOUNT_EMAIL_UNKNOWN_ACCOUNTS = False
MFA_ADAPTER = "repository.accounts.adapters.SecondFactors"
MFA_TOTP_ISSUER = "EarShare"
MFA_TOTP_TOLERANCE = 1
SOCIALACCOUNT_AUTO_SIGNUP = False  # the terms are accepted on a form
SOCIALACCOUNT_PROVIDERS = environment.sign_in_providers()
PASSWORD_RESET_TIMEOUT = 3600

# Failed sign-ins are counted for all processes together. API requests are too many for that.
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
API_REQUESTS_A_MINUTE = environment.whole_number("EARSHARE_API_RATE", 6000)
TIME_ZONE = "UTC"
USE_I18N = False

DEFAULT_FROM_EMAIL = os.environ.get("EARSHARE_MAIL_FROM", "earshare@localhost")
globals().update(environment.mail_settings(INSTALLATION.mail))

REST_FRAMEWORK = {
    "DEFAULT_AUTHENTICATION_CLASSES": ["repository.accounts.authentication.BearerToken"],
    "DEFAULT_PERMISSION_CLASSES": ["rest_framework.permissions.IsAuthenticated"],
    "DEFAULT_THROTTLE_CLASSES": ["repository.web.throttling.RequestsAMinute"],
    "DEFAULT_PARSER_CLASSES": ["rest_framework.parsers.JSONParser"],
    "DEFAULT_RENDERER_CLASSES": ["rest_framework.renderers.JSONRenderer"],
    "DEFAULT_CONTENT_NEGOTIATION_CLASS": "repository.web.api.IgnoreAccept",
    "DEFAULT_PAGINATION_CLASS": "rest_framework.pagination.PageNumberPagination",
    "DEFAULT_SCHEMA_CLASS": "repository.web.schema.Schema",
    "EXCEPTION_HANDLER": "repository.web.api.error_response",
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

CELERY_BROKER_TRANSPORT = "repository.jobs.broker:Transport"
CELERY_BROKER_URL = "filesystem://localhost"
CELERY_BROKER_TRANSPORT_OPTIONS = {
    "data_folder_in": str(INSTALLATION.broker),
    "control_folder": str(INSTALLATION.broker / "control"),
    "polling_interval": 0.05,
}
CELERY_TASK_IGNORE_RESULT = True
CELERY_WORKER_ENABLE_REMOTE_CONTROL = False
CELERY_WORKER_HIJACK_ROOT_LOGGER = False
# With a limit, a worker on a polled broker idles for seconds between batches of messages.
CELERY_WORKER_PREFETCH_MULTIPLIER = 0

LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"plain": {"()": "repository.logs.WithoutData"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "plain"}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
    "loggers": {"django": {"handlers": [], "level": "ERROR"}},
}
