"""From devices to a study folder: packets go to a journal, and a journal becomes an episode."""
