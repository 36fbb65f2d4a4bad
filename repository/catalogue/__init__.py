"""The public catalogue of published studies: search, facets and metadata exports."""
