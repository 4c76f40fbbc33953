"""Opening what was stored. Only this folder knows the earlier formats."""
