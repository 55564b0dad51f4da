"""The paper's policy, at about a microsecond a pick. docs/method.md maps the paper to these files.

algorithm1.py is the loop, algorithm2.py the greedy subroutine, and ucb.py Equations 4 to 6.
"""
