"""Rows and columns, from text or a workbook, and what they mean."""
