"""Errors, coverage and false alarms, on simulated and real series."""
