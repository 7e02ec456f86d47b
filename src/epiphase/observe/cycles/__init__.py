"""The tests for cycles, tori, cycles of saddles and chaos, in runs that keep moving."""
