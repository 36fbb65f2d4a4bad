"""Formats whose recording lies in several files with one stem: a header and its companions."""

COMPANION_SUFFIXES = {
    ".vhdr": (".eeg", ".dat", ".vmrk"),  # BrainVision
    ".hea": (".dat", ".mat", ".atr"),  # WFDB
}
