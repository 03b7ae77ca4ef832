"""The simulation form: from what was typed to a request, and back."""
