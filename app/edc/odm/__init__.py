"""CDISC ODM 1.3."""
