"""Participants' attributes: identifiers removed, the rest generalized, and filters."""
