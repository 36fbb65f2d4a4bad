"""Who gets what of a study: its policy, proposals and agreements, and the gateway to data."""
