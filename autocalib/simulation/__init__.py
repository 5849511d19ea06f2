"""Simulated robots with hidden errors, for any URDF and config.

Only the kinematics and the lenses are shared with the solver, so that a wrong sign there shows here.
"""
