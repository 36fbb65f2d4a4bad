"""The analysis pipelines, with one module for each method. `registry` lists them."""
