"""Listings: rows under a header, from CSV and its kin or from a worksheet."""
