"""The adjustment of a stream, the self-tuning d(u), alarms, hindsight and segments."""
