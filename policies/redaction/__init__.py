"""One module for each data type: the lesser forms in which it may be released."""
