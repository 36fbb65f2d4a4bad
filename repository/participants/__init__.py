"""Participants' consent records and private links, and recognizing them in later uploads."""
