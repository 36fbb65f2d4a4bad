"""Notifications to users, shown on their account page and sent by mail."""
