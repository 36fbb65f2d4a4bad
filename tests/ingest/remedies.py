"""Reads a file as a user would who does exactly what each message says."""

import re
import tomllib

from ingest.errors import InputError
from tests.samples import read

_SETTING = re.compile(r'units = \{[^}]*\}|columns = \["[^\]]*\]|decimal = "."')


def follow_remedy(data, name="sample.csv", true_rate_hz=None, **options):
    """Copy the settings that a refusal or a warning spells out, and read the file again."""
    try:
        said = " ".join(read(data, name, **options)[1])
    except InputError as error:
        said = str(error)
    settings = [tomllib.loads(text) for text in _SETTING.findall(said)]
    settings += [{"rate_hz": true_rate_hz}] * ("rate_hz = HZ" in said)
    assert settings, f"no remedy in: {said}"
    for key, value in (pair for setting in settings for pair in setting.items()):
        options[key] = options.get(key, {}) | value if key == "units" else value
    return read(data, name, **options)[0]
