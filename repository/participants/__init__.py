"""Participants' consent records and private links, and matching them across versions."""
