"""The view `feedback`: which amounts raise or lower which, judged from rules and rates alone.

presence.py finds the molecules and rules that take part, reach.py what can occur together on one
molecule, and amounts.py names what is counted. steps.py restates the rules in those amounts, and
simplifying.py hides what is fast. kinetics.py gives the steps' speeds in random states, from which
signs.py reads the edges. cycles.py tells which cycles are feedback, and loops.py lists them.
"""
