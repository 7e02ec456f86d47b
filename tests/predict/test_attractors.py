"""R0 is taken on the attractor that the uninfected really approach."""

import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import i0
from solving import observe, study
from support import batch_of

import epiphase
from epiphase.base.errors import InputError
from epiphase.base.outcomes import Bifurcation, R0Note
from epiphase.predict.prediction import predict
from epiphase.predict.threshold.reproduction import reproduction_number
from epiphase.study.load import load_study
from epiphase.sweep import batch
from epiphase.sweep.catalogue import layout_of


def model(equations, new, start, infected=None, more=None, **settings):
    extra = {"new_infections": new, "next_generation": None, **(more or {})}
    return study(equations, infected or " ".join(new), start, model=extra, **settings)


def r0(source):
    batch = batch_of(source)
    return reproduction_number(batch.instances, batch.theory_start)


def predicted(source):
    batch = batch_of(source)
    return predict(batch.instances, batch.starts["only"], (), batch.disease_free)


def solved(source, **values):
    return epiphase.solve_instance(source | {"time": {"points": 0}}, **values)


def late_mean(rates, start, end, of=0):
    """The mean of one state over the second half of a run, under a smooth window."""
    s = (np.arange(20_000) + 0.5) / 20_000
    run = solve_ivp(rates, (0, end), start, "DOP853", end * (1 + s) / 2, rtol=1e-10, atol=1e-13)
    return np.average(run.y[of], weights=np.sin(np.pi * s) ** 8)


@pytest.mark.parametrize("order", list(itertools.permutations("SIR")))
def test_the_order_of_compartments_does_not_matter(order):
    rates = {
        "S": "-b*S*I/(S+I+R)",
        "I": "b*(S + e*R)*I/(S+I+R) - a*I",
        "R": "a*I - e*b*R*I/(S+I+R)",
    }
    equations = {name: rates[name] for name in order}
    new, start = {"I": "b*(S + e*R)*I/(S+I+R)"}, {"S": 900, "I": 100}
    source = model(equations, new, start, b=0.5, a=0.2, sweep={"e": [0, 0.3]})
    assert r0(source) == pytest.approx([2.5, 2.5], rel=1e-12)


def test_the_susceptible_are_known_by_their_place_in_the_flows_whatever_their_name():
    equations = {"A": "a*Y - e*b*A*Y", "X": "-b*X*Y", "Y": "b*X*Y + e*b*A*Y - a*Y"}
    source = model(equations, {"Y": "b*X*Y + e*b*A*Y"}, {"X": 0.9, "Y": 0.1}, a=0.2, b=0.5, e=0.3)
    assert r0(source) == pytest.approx([2.5], rel=1e-12)


def growing(incidence="L * S * I / (S + I + R)", **settings):
    equations = {
        "S": f"b * (S + I + R) - d * S - {incidence} + 0.1 * R",
        "I": f"{incidence} - (d + x + 0.3) * I",
        "R": "0.3 * I - (d + 0.1) * R",
    }
    return model(equations, {"I": incidence}, {"S": 990, "I": 10}, d=0.02, **settings)


def test_a_population_that_shrinks_stays_or_grows_has_the_r0_of_its_proportions():
    assert r0(growing(L=1, x=0, sweep={"b": [0.0199, 0.02, 0.0201]})) == pytest.approx([3.125] * 3)
    L = np.array([0.3, 0.6, 1])
    assert r0(growing(b=0.04, x=0.2, sweep={"L": L.tolist()})) == pytest.approx(L / 0.52)


def test_mass_action_in_such_a_population_gives_zero_or_infinity():
    source = growing("L * S * I", L=1e-3, x=0, sweep={"b": [0.01, 0.02, 0.03]})
    assert r0(source) == pytest.approx([0, 3.125, np.inf])


def test_seasons_in_a_growing_or_shrinking_population():
    incidence = "L * (1 + 0.8 * cos(2 * pi * t / 7)) * S * I / (S + I + R)"
    source = growing(incidence, L=1, x=0, sweep={"b": [0.01, 0.0201, 0.05]})
    assert r0(source) == pytest.approx([3.125] * 3, rel=1e-6)


def test_the_limiting_proportions_count_and_not_those_of_the_start():
    N = "(S + V + I)"
    equations = {"S": f"b*{N} - (d + v)*S - S*I/{N}", "V": "v*S - d*V", "I": f"S*I/{N} - 0.2*I"}
    b = np.array([0.01, 0.04])
    source = model(
        equations, {"I": f"S*I/{N}"}, {"S": 99, "I": 1}, d=0.02, v=0.03, sweep={"b": b.tolist()}
    )
    assert r0(source) == pytest.approx(b / (b + 0.03) / 0.2, rel=1e-6)


def test_hosts_that_cycle_through_a_maturation_delay():
    equations = {
        "S": "delayed(20 * exp(-S - I) * (S + I), f) - S - L * S * I + I",
        "I": "L * S * I - 2 * I",
    }
    source = model(equations, {"I": "L * S * I"}, {"S": 2, "I": 0.1}, L=0.5, f={})
    source["parameters"]["f"], source["sweep"] = {"kernel": "fixed", "mean": "T"}, {"T": [0.3, 3]}

    # The method of steps, by the trapezoidal rule with the decay taken exactly.
    def mean_hosts(m):
        from scipy.signal import lfilter

        h, past, pieces = 3 / m, np.full(m + 1, 2.1), []
        for _ in range(200):
            births = 20 * past * np.exp(-past)
            gains = h / 2 * (births[1:] + np.exp(-h) * births[:-1])
            past = lfilter([1], [1, -np.exp(-h)], np.append(past[-1], gains))
            pieces.append(past[1:])
        late = np.concatenate(pieces[100:])
        return np.average(late, weights=np.sin(np.linspace(0, np.pi, len(late))) ** 8)

    assert r0(source) == pytest.approx([np.log(20) / 4, mean_hosts(3000) / 4], rel=1e-5)


PREY = {
    "S": "S * (1 - (S + I) / K) - S * P / (1 + h * S) - L * S * I / (3 + S)",
    "I": "L * S * I / (3 + S) - 0.5 * I",
    "P": "S * P / (1 + h * S) - 0.5 * P",
}


@pytest.mark.parametrize(
    ("K", "h", "start"),
    [(4, 1, (2, 0.5)), (4, 1, (1, 1.5)), (1e300, 0, (1, 0.5))],
    ids=["limit cycle", "from its unstable equilibrium", "neutral cycles"],
)
def test_hosts_with_predators(K, h, start):
    def rates(t, x):
        eaten = x[0] * x[1] / (1 + h * x[0])
        return [x[0] * (1 - x[0] / K) - eaten, eaten - 0.5 * x[1], x[0] / (3 + x[0]) - x[2]]

    expected = 2 * late_mean(rates, [2 if h else 1, 0.5, 0.5], 800, of=2)
    new, given = {"I": "L * S * I / (3 + S)"}, dict(zip("SP", start, strict=True))
    assert r0(model(PREY, new, given, K=K, h=h, L=1)) == pytest.approx([expected], rel=1e-6)


def test_births_that_balance_deaths_over_a_year():
    births = "(1 + a * cos(2 * pi * t)) * (S + I)"
    equations = {"S": f"{births} - S - S * I + I", "I": "S * I - 2 * I"}
    a = np.array([0.05, 1.0])
    source = model(equations, {"I": "S * I"}, {"S": 2.9, "I": 0.1}, sweep={"a": a.tolist()})
    assert r0(source) == pytest.approx(1.5 * i0(a / (2 * np.pi)), rel=1e-6)


def test_a_forced_cycle_of_the_hosts_that_is_unstable_is_not_used():
    """Births in pulses that overshoot give a cycle of two years (after Tang and Chen 2002)."""
    event = {"every": 1, "set": {"S": "S + b * S * exp(-S)"}}
    equations = {"S": "-2 * S - S * I", "I": "S * I - I"}
    source = model(equations, {"I": "S * I"}, {"S": 1, "I": 0.1}, more={"events": [event]}, b=100)
    x, means = 1.1 * np.exp(-2), []
    for _ in range(2000):
        x = (x + 100 * x * np.exp(-x)) * np.exp(-2)
        means.append(x * np.expm1(2) / 2)
    assert abs(means[-1] / means[-2] - 1) > 0.1
    assert r0(source) == pytest.approx([np.mean(means[-64:])], rel=1e-6)


def test_forcing_with_no_common_period():
    force = "b * (1 + 0.1 * cos(2 * pi * t) + 0.1 * cos(2 * pi * t / sqrt(13))) * S * I"
    equations = {"S": f"0.02 - {force} - 0.02 * S", "I": f"{force} - 26.02 * I"}
    b = np.array([5, 20, 100])
    source = model(equations, {"I": force}, {"S": 0.5, "I": 0.001}, sweep={"b": b.tolist()})
    found = predicted(source)
    assert found.r0 == pytest.approx(b / 26.02, rel=1e-6)
    assert found.disease_free.eigenvalue.real == pytest.approx(b - 26.02, rel=1e-6)


def test_of_several_attractors_the_one_reached_counts():
    """Each of two competitors excludes the other, and the start decides which."""
    equations = {
        "S": "S * (1 - S - 2 * C) - S * I",
        "C": "r * C * (1 - C - 2 * S)",
        "I": "S * I - 0.5 * I",
    }
    rs = [0.1, 0.3, 1, 3, 10]
    ends = [
        solve_ivp(
            lambda t, x, r=r: [x[0] * (1 - x[0] - 2 * x[1]), r * x[1] * (1 - x[1] - 2 * x[0])],
            (0, 500),
            [0.02, 0.01],
            "LSODA",
            rtol=1e-10,
            atol=1e-14,
        ).y[0, -1]
        for r in rs
    ]
    source = model(equations, {"I": "S * I"}, {"S": 0.02, "C": 0.01}, sweep={"r": rs})
    assert set(np.round(ends)) == {0, 1}
    assert r0(source) == pytest.approx(2 * np.array(ends), abs=1e-6)


def test_a_followed_point_does_not_depend_on_its_batch():
    new, start = {"I": "L * S * I / (3 + S)"}, {"S": 2, "P": 0.5}
    source = model(PREY, new, start, h=1, L=1, sweep={"K": [2, 4, 5]})
    alone = batch_of(source, [1])
    assert reproduction_number(alone.instances, alone.theory_start)[0] == r0(source)[1]


SSI, ISI = "0.8 * SS * SI / S", "0.8 * SI * SI / S"
PAIRS = {"S": "1000 - I", "I": 100, "SI": "5 * S * I / 1000", "SS": "5 * S * S / 1000"}
PAIR_SIR = {
    "S": "-tau * SI",
    "I": "tau * SI - I",
    "SI": f"tau * ({SSI} - {ISI} - SI) - SI",
    "SS": f"-2 * tau * {SSI}",
}


def test_pairs_are_cured_by_their_conserved_totals():
    equations = {
        "S": "I - tau * SI",
        "I": "tau * SI - I",
        "SI": f"II - SI + tau * ({SSI} - {ISI} - SI)",
        "SS": f"2 * SI - 2 * tau * {SSI}",
        "II": f"-2 * II + 2 * tau * ({ISI} + SI)",
    }
    start, sweep = PAIRS | {"II": "5 * I * I / 1000"}, {"tau": [0.24, 0.26]}
    found = predicted(model(equations, {"SI": f"tau * {SSI}"}, start, "I SI II", sweep=sweep))
    assert found.r0 == pytest.approx([0.96, 1.04], rel=1e-12)
    assert found.disease_free.state[0, :, 0] == pytest.approx([1000, 0, 0, 5000, 0])
    assert (found.bifurcation == Bifurcation.FORWARD).all()


@pytest.mark.parametrize("where", ["model", "study"])
def test_without_such_totals_the_user_gives_the_disease_free_state(where):
    source = model(PAIR_SIR, {"SI": f"tau * {SSI}"}, PAIRS, "I SI", tau=0.5)
    unknown = solved(source)
    assert np.isnan(unknown.R0)
    assert unknown.R0_note == R0Note.NEEDS_DISEASE_FREE
    (source["model"] if where == "model" else source)["disease_free"] = {"S": 1000, "SS": "5 * S"}
    known = solved(source)
    assert float(known.R0) == pytest.approx(4 * 0.5 / 1.5, rel=1e-12)
    assert known.R0_note == R0Note.NONE
    assert not known.R0_suspect


@pytest.mark.parametrize(
    ("given", "message"),
    [({"I": 1}, "'I' is infected"), ({"s": 1}, "no compartment 's'"), ({"S": "M"}, "'M'")],
)
def test_a_bad_disease_free_state_is_refused(given, message):
    source = model(PAIR_SIR, {"SI": f"tau * {SSI}"}, PAIRS, "I SI", tau=0.5)
    with pytest.raises(InputError, match=message):
        batch_of(source | {"disease_free": given})


def test_disease_free_gives_a_closed_population_default_starts_and_elasticities():
    source = model({"S": "I - b*S*I", "I": "b*S*I - I"}, {"I": "b*S*I"}, {}, b=0.02)
    del source["starts"]
    source["parameters"]["N"] = 100
    found = solved(source | {"disease_free": {"S": "N"}, "analyses": {"elasticities": True}})
    assert found.prevalence.values == pytest.approx([50, 50])
    assert (float(found.R0), float(found.elasticity_N)) == pytest.approx((2, 1))


def test_lost_susceptibles_are_noted_with_r_at_the_start():
    parameters = {"beta": 0.5, "gamma": 0.2, "Lambda": 0, "d_S": 0, "theta": 1e-4}
    starts = {"a": {"S": 0.999, "I": 0.001}}
    found = solved({"model": "sir", "groups": 1, "parameters": parameters, "starts": starts})
    assert (float(found.R0), found.R0_note) == (0, R0Note.NO_SUSCEPTIBLES)
    assert float(found.R_at_start) == pytest.approx(2.5)


SIS = {"S": "1 - S - b * S * I + I", "I": "b * S * I - 2 * I"}


@pytest.mark.parametrize(
    ("b", "written", "suspect"), [(3, "b / 4", True), (1.5, "b", True), (3, "b / 2", False)]
)
def test_a_wrong_r0_is_suspect(b, written, suspect):
    start, wrong = {"S": 0.9, "I": 0.1}, {"next_generation": written}
    found = solved(study(SIS, "I", start, model=wrong, b=b))
    assert found.R0_suspect == suspect
    assert found.threshold_holds.item() != suspect


def test_a_backward_bifurcation_and_an_outbreak_that_ends_are_not_suspect():
    force = "S * I * (0.9 + 20 * I)"
    equations = {"S": f"m * (1 - S) - {force}", "I": f"{force} - I"}
    backward = solved(model(equations, {"I": force}, {"S": 0.5, "I": 0.5}, m=1))
    outbreak = solved(model(equations, {"I": force}, {"S": 2, "I": 0.01}, m=0))
    for found, expected in ((backward, 0.9), (outbreak, 0.9 * 2.01)):
        assert float(found.R0) == pytest.approx(expected)
        assert not found.threshold_holds.item()
        assert not found.R0_suspect


@pytest.mark.filterwarnings("ignore:.*can grow while nobody is infected")
def test_imported_infection_has_no_bifurcation():
    equations = {
        "S": "(1 - p) * 10 - 1e-4 * S * I - 0.01 * S",
        "I": "10 * p + 1e-4 * S * I - I / 4",
    }
    source = model(
        equations, {"I": "1e-4 * S * I"}, {"S": 990, "I": 1}, sweep={"p": [0, 1e-12, 1e-4]}
    )
    expected = [Bifurcation.FORWARD, Bifurcation.UNKNOWN, Bifurcation.UNKNOWN]
    assert predicted(source).bifurcation.tolist() == expected
    assert solved(source, p=1e-4).R0_suspect


def test_a_population_that_shrinks_to_nothing_does_not_make_r0_suspect():
    for b in (0.0199, 0.005):
        found = solved(growing(L=1, x=0, b=b))
        assert not found.threshold_holds.item()
        assert not found.R0_suspect


@pytest.mark.parametrize("order", ["IR", "RI"])
def test_the_infected_are_not_counted_as_recovered_where_no_susceptibles_are_written(order):
    rates = {"I": "2 * (1 - I - R) * I - g * I", "R": "g * I"}
    equations = {name: rates[name] for name in order}
    assert r0(model(equations, {"I": "2 * (1 - I - R) * I"}, {"I": 0.1}, g=1)) == pytest.approx([2])


def test_an_edge_based_model_keeps_its_start_and_asks_for_the_disease_free_state():
    force = "b * phi * 5 * exp(5 * (theta - 1))"
    equations = {"theta": "-b * phi", "phi": f"{force} - (b + 1) * phi"}
    found = solved(model(equations, {"phi": force}, {"theta": 1, "phi": 0.01}, b=1))
    assert (float(found.R0), found.R0_note) == (pytest.approx(2.5), R0Note.NEEDS_DISEASE_FREE)
    assert np.isnan(found.infected_share).all()


def test_infection_persists_in_a_growing_population_by_its_mean_growth_over_the_seasons():
    force = "b * (1 + 0.8 * cos(2 * pi * t / 5)) * S * I / (S + I)"
    equations = {"S": f"0.3 * (S + I) - {force} + I", "I": f"{force} - I"}
    sweep = {"b": [0.9, 1.1], "size": [1, 1.5, 2, 3, 5]}
    seen = observe(model(equations, {"I": force}, {"S": "size", "I": "0.01 * size"}, sweep=sweep))
    assert seen.persists.ravel().tolist() == [False] * 5 + [True] * 5


def test_a_seed_among_hosts_that_are_born_of_the_infected_keeps_its_proportions():
    """The reservoir infects nobody, so R0 is that of the limiting proportions."""
    force = "4 * (1 + 0.3 * cos(t)) * S * I / (S + V + I)"
    equations = {
        "S": f"0.4 * (S + V + I) - 0.2 * S - {force}",
        "V": "0.1 * S - 0.1 * V",
        "I": f"{force} - I",
        "W": "2 * I - 0.5 * W",
    }
    source = model(equations, {"I": force}, {"S": 1, "I": 0.1}, "I W")
    assert r0(source) == pytest.approx([4 * 0.4 / 0.5], rel=1e-6)


def test_seasonal_births_with_a_phase_of_zero():
    equations = {"S": "1 + 0.3 * cos(2 * pi * (t / T + p)) - S - S * I", "I": "S * I - I / 2"}
    sweep = {"T": np.linspace(5, 9, 20).tolist()}
    found = r0(model(equations, {"I": "S * I"}, {"S": 3, "I": 0.1}, p=0, sweep=sweep))
    assert found == pytest.approx(np.full(20, 2), rel=1e-7)


def test_hosts_that_slide_on_a_switch_transmit_as_the_mixture_of_its_sides():
    """At S = 0.5 the control is on for the share 0.05 of the time."""
    force = "2 * (1 - 0.8 * (S > 0.5)) * S * I"
    equations = {"S": f"0.1 - 0.1 * S - {force} - 2 * (S > 0.5) * S", "I": f"{force} - 1.1 * I"}
    assert r0(model(equations, {"I": force}, {"S": 0.9, "I": 0.1})) == pytest.approx(
        [0.96 / 1.1], rel=1e-5
    )


def test_a_switch_on_any_infection_is_taken_on_the_infected_side():
    force = "where(I > 0, 1.5, 2) * S * I"
    equations = {"S": f"1 - S - {force}", "I": f"{force} - I"}
    assert r0(model(equations, {"I": force}, {"S": 0.9, "I": 0.1})) == pytest.approx([1.5])


def test_a_lockdown_that_the_end_of_infection_lifts_is_not_taken_to_last():
    force = "2 * (1 - 0.8 * L) * S * I"
    equations = {"S": f"I - {force}", "I": f"{force} - I", "L": "0"}
    events = [{"when": "I > 0.1", "set": {"L": 1}}, {"when": "I < 0.01", "set": {"L": 0}}]
    start, sweep = {"S": 0.8, "I": 0.2, "L": "locked"}, {"locked": [0, 1]}
    found = r0(model(equations, {"I": force}, start, more={"events": events}, sweep=sweep))
    np.testing.assert_allclose(found, [2, np.nan])


def test_those_within_an_immune_or_latent_period_return_to_the_susceptible():
    immune = {"S": "delayed(I, f) - S * I", "I": "S * I - I", "R": "I - delayed(I, f)"}
    start, kernel = {"S": 0.6, "I": 0.1, "R": 0.3}, {"kernel": "fixed", "mean": 3}
    assert r0(model(immune, {"I": "S * I"}, start, f=kernel)) == pytest.approx([1])
    latent = {"S": "I - S * I", "I": "delayed(S * I, f) - I"}
    source = model(latent, {"I": "delayed(S * I, f)"}, {"S": 0.6, "I": 0.2}, f=kernel)
    assert r0(source) == pytest.approx([0.8 + 3 * 0.12])


def test_free_pathogen_is_not_counted_among_the_hosts():
    equations = {"T": "-b * T * V", "I": "b * T * V - d * I", "V": "B * d * I - 3 * V"}
    start = {"T": 990, "I": 10, "V": 5000}
    source = model(equations, {"I": "b * T * V"}, start, "I V", b=1e-4, d=1, B=50)
    assert r0(source) == pytest.approx([1e-4 * 1000 * 50 / 3])


def test_a_common_sink_does_not_join_two_sexes():
    equations = {"Sf": "-2*Sf*Im", "If": "2*Sf*Im - If", "Sm": "-Sm*If", "Im": "Sm*If - Im"}
    new, start = {"If": "2*Sf*Im", "Im": "Sm*If"}, {"Sf": 0.7, "If": 0.3, "Sm": 0.9, "Im": 0.1}
    assert r0(model(equations | {"R": "If + Im"}, new, start)) == pytest.approx([2**0.5])


def test_the_infected_return_to_the_most_susceptible_class():
    equations = {"Sw": "-a*Sw*I", "Sv": "-b*Sv*I", "I": "(a*Sw + b*Sv)*I - I"}
    start = {"Sw": 0.3, "Sv": 0.6, "I": 0.1}
    source = model(equations, {"I": "(a*Sw + b*Sv)*I"}, start, a=2, sweep={"b": [0.4, 3]})
    assert r0(source) == pytest.approx([2 * 0.4 + 0.4 * 0.6, 2 * 0.3 + 3 * 0.7])


def test_an_infected_couple_is_two_individuals():
    equations = {
        "X0": "-X0 * (X0 + X1) + 2 * P00 + P01 + X1",
        "X1": "-X1 * (X0 + X1) + 2 * P11 + P01 - X1",
        "P00": "X0^2 / 2 - P00 + P01",
        "P01": "X0 * X1 - 5 * P01 + 2 * P11",
        "P11": "X1^2 / 2 + 3 * P01 - 3 * P11",
    }
    found = predicted(
        model(equations, {"P11": "3 * P01"}, {"X0": 3, "X1": 1, "P11": 1}, "X1 P01 P11")
    )
    assert found.disease_free.state[0, :, 0] == pytest.approx([2, 0, 2, 0, 0])


def test_cycling_hosts_have_default_starts():
    source = model(PREY, {"I": "L * S * I / (3 + S)"}, {}, K=4, h=1, L=1)
    given = r0(source | {"starts": {"a": {"S": 2, "P": 0.5}}})
    del source["starts"]
    assert r0(source) == pytest.approx(given, rel=1e-6)


def test_seasons_written_as_a_square_have_their_least_period():
    force = "4 * sin(pi * t)^2 * S * I"
    equations = {"S": f"1 - S - {force}", "I": f"{force} - I"}
    assert observe(model(equations, {"I": force}, {"S": 1, "I": 0.1})).period == pytest.approx([1])


@pytest.mark.filterwarnings("ignore:.*can grow while nobody is infected")
def test_a_weak_seasonal_source_is_a_cycle_after_any_outbreak():
    force = "0.5 * S * I + 1e-9 * S * (1 + cos(2 * pi * t))"
    equations = {"S": f"0.1 - 0.1 * S - ({force})", "I": f"{force} - 1.1 * I"}
    seen = observe(model(equations, {"I": "0.5 * S * I"}, {"S": 0.5, "I": 0.5}))
    assert (seen.period[0], seen.limit[0, 1, 0]) == pytest.approx((1, 1e-9 / 0.6), rel=1e-4, abs=0)


def test_a_latent_class_that_is_only_counted_may_dip_from_a_default_start():
    force = "6 * S * I / (S + E + I)"
    equations = {
        "S": f"1 - S - {force}",
        "E": f"{force} - delayed({force}, f) - E",
        "I": f"delayed({force}, f) - 2 * I",
    }
    kernel = {"kernel": "fixed", "mean": 0.5, "mass": "exp(-0.5)"}
    source = model(equations, {"E": force}, {}, "E I", f=kernel)
    del source["starts"]
    assert solved(source).threshold_holds.all()


def test_births_to_the_exposed_do_not_make_the_infectious_a_pathogen():
    """With the growth rate 0.3, the proportions have i = e / 1.4 and s = 1.4^2 / 4."""
    N = "(S + E + I)"
    force = f"4 * S * I / {N}"
    equations = {
        "S": f"0.4 * {N} - 0.1 * S - {force} + I",
        "E": f"{force} - 1.1 * E",
        "I": "E - 1.1 * I",
    }
    seen = observe(model(equations, {"E": force}, {"S": 1, "I": 0.1}, "E I"))
    assert seen.infected_share == pytest.approx([1 - 1.4**2 / 4], rel=1e-4)


def test_a_batch_on_both_sides_of_the_threshold_is_computed_whole(monkeypatch):
    """An error that arises only in a mixed batch would be hidden by halving it, at great cost."""
    layout = layout_of(
        load_study(model(SIS, {"I": "b * S * I"}, {"S": 1, "I": 0.1}, sweep={"b": [1, 1.5, 3]}))
    )
    whole, points = batch.compute, np.arange(3)
    monkeypatch.setattr(batch, "compute", lambda *_: pytest.fail("the batch was halved"))
    results = batch.Results.blank(layout, 3)
    whole(layout, points, results, points)
    assert results.values["threshold_holds"].all()
