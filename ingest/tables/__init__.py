"""Parses rows and columns from text or a workbook, and works out what they mean."""
