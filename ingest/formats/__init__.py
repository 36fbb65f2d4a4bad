"""One reader for each file format. `registry` picks the reader from the content."""
