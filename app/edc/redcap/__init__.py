"""REDCap's API answers and saved exports."""
