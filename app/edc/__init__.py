"""From an export's bytes to the changes that it makes: a reader for each format, and reconciliation."""
