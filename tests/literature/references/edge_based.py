"""Edge-based SIR. R0 is the mean excess degree times the chance that a contact transmits."""

from math import exp

from long_run import unforced

SWEEP = {"beta": [0.1, 0.24, 0.3, 1]}
START = {"theta": 1, "phi": 0.001, "I": 0.001, "R": 0}


def reference(beta):
    gamma, degree = 1, 5

    def rates(t, x):
        theta, phi, i, _ = x
        cases = beta * phi * degree * exp(degree * (theta - 1))
        return [-beta * phi, cases - (beta + gamma) * phi, cases - gamma * i, gamma * i]

    return degree * beta / (beta + gamma), {"seeded": unforced(rates, START, ["phi", "I"], 2000)}
