"""The tests for a cycle and for chaos, on the recorded steps of runs that keep moving."""
