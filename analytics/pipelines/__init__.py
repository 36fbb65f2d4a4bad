"""One module for each method. `registry` lists the pipelines."""
