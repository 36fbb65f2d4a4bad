"""Refuses submitted code on a server that cannot confine it."""

from functools import cache

from analytics.sandbox.confinement import can_confine
from repository.errors import Refused

_can_confine = cache(can_confine)


def check_can_run_scripts() -> None:
    if not _can_confine():
        raise Refused("This server cannot confine code, so it runs none that is submitted.")
