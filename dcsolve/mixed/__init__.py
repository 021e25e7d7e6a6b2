"""Discrete choices: mixed-integer linear masters propose them, and the local solver polishes each proposal."""
