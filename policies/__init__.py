"""Who may have what: rules, redaction and differential privacy."""

import ingest  # noqa: F401 (it installs the table of moved names)
