"""The researcher's side: the API client."""
