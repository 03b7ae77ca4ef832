"""What needs no trial: the catalogue of designs, a protocol's check, and recommendations that store nothing."""
