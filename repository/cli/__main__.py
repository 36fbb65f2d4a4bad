"""Runs the `earshare` command as `python -m repository.cli`."""

from repository.cli.main import main

main()
