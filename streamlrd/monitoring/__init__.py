"""Reports, alarms, keyed streams and checkpoints."""
