"""Users' own update rules. `step.py` is what a rule sees, and `descent.py` runs one."""
