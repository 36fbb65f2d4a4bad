"""The researcher's side: the API client, device drivers and the recorder."""

import ingest  # noqa: F401 (it installs the table of moved names)
