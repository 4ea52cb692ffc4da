"""The Kalman filter that is exact given a spike history, and the fit of its parameters.

Supervised fits run it along the recorded train. MLspike's sparse solver runs it along every
train that is still likely.
"""
