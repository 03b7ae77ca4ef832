"""Runs the application: in this process, or in several behind one port."""
