"""The researcher's side: the API client, device drivers and the recorder."""
