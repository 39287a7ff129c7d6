"""The view `feedback`: which amounts raise or lower which, judged from rules and rates alone.

preprocessing.py drops the rules that cannot fire, and amounts.py names the variables. steps.py
restates the rules in them, and reduction.py leaves fewer. jacobian.py samples the signs of the
edges, and loops.py lists the feedback loops. view.py puts these together, and bypasses nodes.
"""
