"""What a participant can see and do: their consent, their private link, and withdrawal."""
