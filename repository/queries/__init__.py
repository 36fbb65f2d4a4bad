"""Questions about studies, and the privacy budget that pays for them."""
