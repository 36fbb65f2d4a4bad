"""Moderators: new data types, affiliations and take-downs. They never see a sample."""
