"""The tests for cycles, tori, cycles of saddles and chaos, on the steps of runs that keep moving."""
