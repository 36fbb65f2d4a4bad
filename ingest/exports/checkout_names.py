"""The fixed names in a checkout's folder."""

README = "README.md"
INDEX = "index.csv"
CHECKSUMS = "SHA256SUMS"
RECORD_SUFFIX = ".transforms.json"  # after a study's slug
# Parquet tables have a folder to themselves, since pandas and Polars refuse one with other files.
DATA_FOLDER = "data"
LABELS_FOLDER = "labels"
