"""The version of the readers, which a server records for each episode.

Raise it when any file that a release could read now gives another recording. Servers then read
their stored originals again, and tell each contributor what differs.
"""

READER_VERSION = 2  # what was stored before versions were recorded counts as 1
