"""The registry of designs, and recommendations that store nothing."""
