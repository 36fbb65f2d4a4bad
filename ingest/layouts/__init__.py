"""One module for each program that exports tables. `registry` picks one from the header."""
