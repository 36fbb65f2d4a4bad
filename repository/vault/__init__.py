"""Encryption keys, encrypted file storage, and the log that is replayed after a restore."""
