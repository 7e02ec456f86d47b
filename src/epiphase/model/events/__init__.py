"""Events: jumps of the state at given times, or as a condition becomes true."""
