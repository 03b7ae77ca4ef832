"""Putting a backup back into service, without reviving what had been ended or dosing from what is out of date."""
