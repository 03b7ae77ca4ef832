"""Readers for listings, ODM and REDCap: bytes in, subject outcomes out."""
