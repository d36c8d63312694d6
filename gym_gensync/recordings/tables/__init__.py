"""Text files and workbooks as named columns. Nothing here knows what a column measures."""
