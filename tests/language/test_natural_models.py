"""Models as papers print them. The values are from NumPy and SciPy on the true systems."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from epiphase.base.outcomes import Outcome
from epiphase.integrate.compiled.generate import model_source
from epiphase.study.load import load_study
from epiphase.system.program import program_of


def test_hosts_and_vectors_of_different_counts(stored, written):
    cube = stored(written("hosts_and_vectors"))
    assert_allclose(cube["R0"], 36.38058 * np.array([0.02, 0.05]), rtol=1e-6)
    assert cube["outcome"].ravel().tolist() == [Outcome.DISEASE_FREE, Outcome.ENDEMIC]
    assert_allclose(cube["prevalence"][1], 355.06617, rtol=1e-6)
    assert_allclose(np.nansum(cube["endemic_state"][1, [1, 3]]), 355.06617, rtol=1e-6)
    assert cube["persists"][1].all()


@pytest.mark.parametrize("people", ["H[h]", "(Sh + Ih)"])
def test_an_empty_group_is_as_if_it_were_not_there(stored, written, people):
    full, fewer = written("hosts_and_vectors"), written("hosts_and_vectors")
    for study in (full, fewer):
        definitions = study["model"]["definitions"]
        study["model"]["definitions"] = {
            k: v.replace("H[h]", people) for k, v in definitions.items()
        }
        study["starts"] = {"few": {"Sh": "0.99 * H", "Ih": "0.01 * H", "Sv": "V"}}
        study["analyses"] = {"elasticities": True}
    full["parameters"]["H"][1] = 0
    fewer["groups"]["host"].pop(1)
    for name in ("H", "r", "g"):
        fewer["parameters"][name].pop(1)
    full, fewer = stored(full), stored(fewer)
    assert fewer["outcome"].ravel().tolist() == [Outcome.DISEASE_FREE, Outcome.ENDEMIC]
    for name in ("R0", "outcome", "prevalence", "bifurcation", "elasticity_a"):
        assert_allclose(full[name], fewer[name], rtol=1e-6, err_msg=name)
    assert_allclose(np.delete(full["endemic_state"], 1, axis=2), fewer["endemic_state"], rtol=1e-8)


def test_one_reservoir_is_counted_once(stored, written):
    cube = stored(written("one_reservoir"))
    assert_allclose(cube["R0"], [0.9277966, 2.383478], rtol=1e-6)
    assert_allclose(cube["prevalence"][1], 253.10933, rtol=1e-6)
    assert_allclose(cube["limit"][1, 0, 1].sum(), 2.743, atol=5e-4)
    assert np.isnan(cube["limit"][1, 0, 3]).tolist() == [False, True, True]


def test_erlang_stages(stored, written):
    cube = stored(written("erlang_stages"))
    assert_allclose(cube["R0"][1], 17.11297, rtol=1e-6)
    assert_allclose(cube["prevalence"][1], 6.7044876e-4, rtol=1e-6)
    assert cube["limit"].shape == (2, 2, 3, 1)


def test_r0_for_any_number_of_stages_and_its_elasticities(stored, written):
    m = np.array([1, 2, 3, 40])
    study = written("erlang_stages", sweep={"m": m.tolist()}, analyses={"elasticities": True})
    study["parameters"] |= {"mu": 5, "beta": 200}
    cube, sigma, mu = stored(study), 365 / 8, 5
    exact = 200 * (m * sigma / (m * sigma + mu)) ** m * (1 - (365 / (365 + mu)) ** 5) / mu
    assert_allclose(cube["R0"], exact, rtol=1e-12)
    assert_allclose(cube["elasticity_sigma"], m * mu / (m * sigma + mu), rtol=1e-6)
    assert np.isnan(cube["elasticity_m"]).all()


def test_staged_trajectories_are_totals_from_an_evenly_shared_start(stored, written):
    start = {"a": {"S": 0.1, "E": 3e-3, "I": 1e-3}}
    cube = stored(
        written("erlang_stages", sweep={"m": [3]}, starts=start, time={"end": 0.2, "points": 5})
    )

    def rates(_, x):
        leaving = np.repeat([3 * 365 / 8, 365.0], [3, 5]) * x[1:]
        infection = 1250 * x[0] * x[4:].sum()
        return np.append(0.02 - infection, np.append(infection, leaving[:-1]) - leaving) - 0.02 * x

    first = np.repeat([0.1, 1e-3, 2e-4], [1, 3, 5])
    exact = solve_ivp(
        rates, (0, 0.2), first, t_eval=np.linspace(0, 0.2, 5), rtol=1e-11, atol=1e-16
    ).y
    assert_allclose(cube["E"].ravel(), exact[1:4].sum(axis=0), rtol=1e-5)
    assert_allclose(cube["I"].ravel(), exact[4:].sum(axis=0), rtol=1e-5)


def test_age_and_risk(stored, written):
    cube = stored(written("age_and_risk"))
    assert_allclose(cube["R0"], [1.025204, 1.207954], rtol=1e-6)
    assert_allclose(cube["prevalence"], [[10.602449] * 2, [55.159570] * 2], rtol=1e-6)


def test_the_compiled_code_depends_neither_on_the_sets_sizes_nor_on_the_stages(written):
    def source(ages, risks, strains, stages):
        study = written("age_risk_strain", groups={"age": ages, "risk": risks, "strain": strains})
        study["parameters"]["m"] = stages
        (batch,) = load_study(study).batches([0])
        return model_source(program_of(batch.instances.model, chains=True))

    assert source(16, 3, 2, 12) == source(3, 2, 4, 3)
    assert len(source(16, 3, 2, 12)) < 1.5 * len(source(1, 1, 1, 12))


def test_the_fitter_strain_excludes_the_other_in_every_group(stored, written):
    cube = stored(written("age_risk_strain"))
    assert (cube["outcome"] == Outcome.ENDEMIC).all()
    assert (cube["persists"].reshape(2, -1, 2) == [False, True]).all()
    assert_allclose(cube["limit"][0, 1], cube["endemic_state"][0], rtol=1e-6, atol=1e-12)
    alone = written("age_risk_strain", groups={"age": 3, "risk": 2, "strain": 1})
    alone["parameters"]["beta"] = 4
    alone = stored(alone)
    for name in ("R0", "prevalence", "bifurcation"):
        assert_allclose(cube[name], alone[name], rtol=1e-7)
