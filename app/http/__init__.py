"""What the API and the dashboard share of HTTP."""
