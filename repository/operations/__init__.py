"""Running an installation: checks, metrics, tidying, backups and the master key."""
