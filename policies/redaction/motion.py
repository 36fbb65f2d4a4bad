"""Motion at a rate too low to carry speech."""

from ingest.recording import Stream
from policies.redaction.downsampling import limit_rate

REDUCED_RATE_HZ = 50.0


def reduce(stream: Stream) -> Stream | None:
    return limit_rate(stream, REDUCED_RATE_HZ)
