"""SAS transport files and Dataset-JSON."""
