"""What every format shares: from bytes to cells, and from cells to a subject's record."""
