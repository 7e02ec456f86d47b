"""Infected prey. With one infected class, R0 is mean infection over mean loss, per case."""

from long_run import attractor, unforced, with_mean

SWEEP = {"K": [0.6, 1.2], "beta": [2, 3.6, 4.4]}


def reference(K, beta):
    h, m, mu = 0.3, 0.5, 0.2

    def rates(t, x):
        s, i, p = x
        prey = s + i
        deaths = prey / K + p / (h + prey)
        return [
            prey - (deaths + beta * i) * s,
            (beta * s - deaths - mu) * i,
            (prey / (h + prey) - m) * p,
        ]

    x, period = attractor(rates, [0.51, 0, 0.3], 2000)
    prey = with_mean(rates, (0, period), x)[1][0] if period else x[0]
    # On the attractor the prey's mean death rate equals their birth rate, which is 1.
    r0 = beta * prey / (1 + mu)
    return r0, {"seeded": unforced(rates, {"S": 0.5, "I": 0.01, "P": 0.3}, ["I"], 4000)}
