"""Label files: how they are found, their formats, and one spelling for each label."""
