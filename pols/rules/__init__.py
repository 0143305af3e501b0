"""Users' own update rules. `step.py` is what a rule sees, and `driver.py` runs a trial of one."""
