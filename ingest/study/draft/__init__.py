"""The steps by which `earshare init` works out what a folder holds."""
