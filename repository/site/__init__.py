"""The website and the REST API: thin callers of the apps' services and of the workflows."""
