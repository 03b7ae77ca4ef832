"""Looks for faults in a protocol before it meets a patient, by walking and simulating its design."""
