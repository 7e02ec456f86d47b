"""Other solver libraries, each with a compiled right-hand side and every method that could win.

A peer is `prepare(workload, method)`, which returns `solve(parameters) -> end states`, both with
the instance first. The first call of `solve` may compile.
"""

import numba
import numpy as np

RTOL, ATOL = 1e-6, 1e-10


def scipy_solver(workload, method, rtol=RTOL, atol=ATOL):
    from scipy.integrate import solve_ivp

    inner = numba.njit(workload.rates)

    @numba.njit
    def rates(t, y, p):
        out = np.empty_like(y)
        inner(y, p, out)
        return out

    def one(p):
        window = (0, workload.end)
        return solve_ivp(rates, window, workload.start, method, args=(p,), rtol=rtol, atol=atol)

    return lambda parameters: np.array([one(p).y[:, -1] for p in parameters])


def numbalsoda_solver(workload, method):
    import numbalsoda

    inner = numba.njit(inline="always", error_model="numpy")(workload.rates)
    rates = numba.cfunc(numbalsoda.lsoda_sig, error_model="numpy")(
        lambda t, y, out, p: inner(y, p, out)
    )
    integrate, address = getattr(numbalsoda, method), rates.address
    start, times = workload.start, np.array([0, workload.end])

    @numba.njit
    def loop(parameters):
        ends = np.empty((len(parameters), len(start)))
        for i in range(len(parameters)):
            path, _ = integrate(
                address, start.copy(), times.copy(), parameters[i], RTOL, ATOL, 10**6
            )
            ends[i] = path[-1]
        return ends

    return lambda parameters, kept_alive=rates: loop(parameters)


def heyoka_solver(workload, method):
    import heyoka

    size, batch = len(workload.start), int(method.split()[-1])
    y, out = heyoka.make_vars(*(f"y{i}" for i in range(size))), [None] * size
    workload.rates(y, [heyoka.par[i] for i in range(2)], out)
    start = np.repeat(workload.start[:, None], batch, axis=1)
    system = list(zip(y, out, strict=True))
    integrator = heyoka.taylor_adaptive_batch(system, start, tol=RTOL, compact_mode=size > 20)
    state, values = integrator.state, integrator.pars

    def solve(parameters):
        ends = np.empty((len(parameters), size))
        for first in range(0, len(parameters), batch):
            state[:], values[:] = start, parameters[first : first + batch].T
            integrator.set_time(0.0)
            integrator.propagate_until(workload.end)
            ends[first : first + batch] = state.T
        return ends

    return solve


def diffrax_solver(workload, method):
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)

    def rates(t, y, p):
        out = [None] * len(workload.start)
        workload.rates(list(y), p, out)
        return jax.numpy.stack(out)

    def one(p):
        return diffrax.diffeqsolve(
            diffrax.ODETerm(rates),
            getattr(diffrax, method)(),
            0.0,
            workload.end,
            None,
            jax.numpy.asarray(workload.start),
            p,
            stepsize_controller=diffrax.PIDController(RTOL, ATOL),
            max_steps=10**6,
        ).ys[-1]

    compiled = jax.jit(jax.vmap(one))
    return lambda parameters: np.asarray(compiled(parameters))


#: For each library, its solver and its methods for workloads A, B and C. Left out are those that
#: give up or lose by far: explicit ones on A, apart from heyoka's only one, and dense implicit ones
#: on C.
PEERS = {
    "SciPy": (scipy_solver, {"A": ["LSODA"], "B": ["LSODA", "DOP853"], "C": ["LSODA", "RK45"]}),
    "numbalsoda": (numbalsoda_solver, {"A": ["lsoda"], **dict.fromkeys("BC", ("lsoda", "dop853"))}),
    "heyoka": (heyoka_solver, dict.fromkeys("ABC", ("batch of 8", "batch of 16"))),
    "diffrax": (diffrax_solver, {"A": ["Kvaerno5"], "B": ["Tsit5"], "C": ["Tsit5"]}),
}
