"""A virus and cytotoxic T cells, which die out without infection and so are absent from R0."""

from long_run import unforced

SWEEP = {"beta": [2e-8, 2.8e-8, 2e-7]}
START = {"x": 1e6, "y": 0, "v": 10, "z": 1}


def reference(beta):
    supply, d, a, burst, u, p, c, b = 1e5, 0.1, 0.5, 100, 5, 1e-3, 2e-6, 0.1

    def rates(t, state):
        x, y, v, z = state
        return [
            supply - (d + beta * v) * x,
            beta * x * v - (a + p * z) * y,
            burst * y - u * v,
            (c * y - b) * z,
        ]

    return beta * supply / d * burst / (a * u), {"seeded": unforced(rates, START, ["y", "v"], 4000)}
