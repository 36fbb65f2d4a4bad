"""Statistical queries on studies, and the privacy budget that pays for them."""
