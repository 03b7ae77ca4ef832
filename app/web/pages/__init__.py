"""One file a page, or a page with its form."""
