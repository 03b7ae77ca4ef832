"""What pages and PDFs show, each read in one snapshot."""
