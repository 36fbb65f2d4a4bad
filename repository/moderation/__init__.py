"""The moderators' queue, reports and affiliation checks. Moderators never see a sample."""
