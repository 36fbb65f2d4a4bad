#!/usr/bin/env python
"""Django's commands, on the data folder named by EARSHARE_DATA_DIR."""

import sys

from django.core.management import execute_from_command_line

from repository.installation import Installation

if __name__ == "__main__":
    Installation.locate().activate()
    execute_from_command_line(sys.argv)
