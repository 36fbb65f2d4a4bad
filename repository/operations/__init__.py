"""Running an installation: startup, processes, checks, backup, restore and key rotation."""
