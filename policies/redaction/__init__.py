"""One module for each data type, with its `features` and `reduced` forms."""
