"""The real settings, on a data folder that lasts for one test process."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

from repository.installation import Installation

_root = Path(tempfile.mkdtemp(prefix="earshare-tests-"))
atexit.register(shutil.rmtree, _root, ignore_errors=True)
os.environ.pop("EARSHARE_MODE", None)
Installation(_root).activate()
os.environ["DJANGO_SETTINGS_MODULE"] = __name__

from repository.settings import *  # noqa: E402, F403
from repository.settings import DATABASES  # noqa: E402

# For SQLite a file, so that threads contend for the database as the server's processes do.
if "sqlite" in DATABASES["default"]["ENGINE"]:
    DATABASES["default"]["TEST"] = {"NAME": str(_root / "test.sqlite3")}
ALLOWED_HOSTS = ["testserver"]
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]  # for speed
WHITENOISE_AUTOREFRESH = True  # or else each new test client would scan all the static files
