"""Birth pulses. R0 is beta times the mean of the hosts over their cycle, over the removal rate."""

from math import exp

from long_run import forced, forced_cycle

SWEEP = {"b": [10, 60], "beta": [0.2, 0.3, 0.6]}


def reference(b, beta):
    d, alpha = 1, 0.5

    def rates(t, x):
        s, i = x
        return [-(beta * i + d) * s, (beta * s - d - alpha) * i]

    def births(x):
        return [x[0] + b * sum(x) * exp(-sum(x)), x[1]]

    hosts = forced_cycle(rates, [3.1, 0], 1, 1000, births)[2][0]
    run = forced(rates, {"S": 3, "I": 0.1}, ["I"], 1, 1000, births)
    return beta * hosts / (d + alpha), {"seeded": run}
