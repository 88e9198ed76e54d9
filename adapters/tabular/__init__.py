"""Reads tables as people save them: delimiters, headings, numbers, dates and units."""
