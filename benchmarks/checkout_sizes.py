"""Compares a checkout's estimated size with its real one, in each format.

Usage: python -m benchmarks.checkout_sizes STUDY…
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.local_server import running_server
from collectors.checkouts import Selection, preview_checkout
from collectors.connection import Connection, Rejected
from collectors.study_upload import upload_study
from ingest.byte_sizes import format_size

FORMATS = ("hdf5", "csv", "parquet", "bids")


def compare(connection: Connection, slug: str, format: str) -> str:
    """Return the real size, and the estimate as a multiple of it."""
    estimate = preview_checkout(connection, [slug], Selection(format=format)).estimated_bytes or 0
    request = {"studies": [slug], "format": format, "accept_terms": True}
    route = f"checkouts/{connection.json('POST', 'checkouts/', request)['id']}/"
    size = connection.poll(route, lambda state: state["state"] != "pending")["size"]
    return f"{format_size(size)}, {estimate / size:.2f}×"


def main(studies: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder, running_server(Path(folder)) as server:
        owner, member = server.connect("owner"), server.connect("member")
        print("Study", *FORMATS, sep=" | ")
        for study in studies:
            slug = upload_study(owner, study, publish=True).study
            cells = []
            for format in FORMATS:
                try:
                    cells.append(compare(member, slug, format))
                except Rejected:  # Motion-BIDS, with no motion
                    cells.append("")
            print(Path(study).name, *cells, sep=" | ", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
