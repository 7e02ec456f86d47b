"""Models written as equations, each with the arrows between compartments that its author means."""

import re


def model(equations, new, infected=None, **more):
    """Every name that is no compartment or definition is a scalar parameter."""
    texts = " ".join([*equations.values(), *more.get("definitions", {}).values()])
    known = {*equations, *more.get("definitions", {}), *more.get("parameters", {})}
    known |= {"sum", "exp", "k", "j", "t", "delayed", "where", "cos", "pi"}
    scalars = {name: "scalar" for name in re.findall(r"[A-Za-z]\w*", texts) if name not in known}
    return {
        "compartments": list(equations),
        "infected": infected or list(new),
        "equations": equations,
        "new_infections": new,
        **more,
        "parameters": scalars | more.get("parameters", {}),
    }


def chain(count):
    """An SIRS model with a long chain of infectious classes."""
    classes = [f"I{number}" for number in range(1, count - 1)]
    equations = {"S": "mu - beta * S * I1 - mu * S + omega * R"}
    gain = "beta * S * I1"
    for name in classes:
        equations[name] = f"{gain} - (gamma + mu) * {name}"
        gain = f"gamma * {name}"
    equations["R"] = f"{gain} - (omega + mu) * R"
    return model(equations, {"I1": "beta * S * I1"}, classes)


def _sir(births):
    equations = {"S": f"{births} - beta*S*I - mu*S", "I": "beta*S*I - (gamma + mu)*I"}
    return model(equations | {"R": "gamma*I - mu*R"}, {"I": "beta*S*I"}), "S=>I I->R"


#: `=>` is infection.
MODELS = {
    "births_total": _sir("mu * (S + I + R)"),
    "births_written_out": _sir("mu*S + mu*I + mu*R"),
    "seirs": (
        model(
            {
                "S": "mu*N - beta*(1 + a*cos(2*pi*t))*S*I/N - mu*S + omega*R",
                "E": "I*S/N*beta*(1 + a*cos(2*pi*t)) - (sigma + mu)*E",
                "I": "sigma*E - (gamma + mu + alpha)*I",
                "R": "gamma*I - (omega + mu)*R",
            },
            {"E": "beta*(1 + a*cos(2*pi*t))*S*I/N"},
            ["E", "I"],
            definitions={"N": "S + E + I + R"},
        ),
        "S=>E E->I I->R R->S",
    ),
    "vaccination": (
        model(
            {
                "S": "Lambda - p*Lambda - force*S - (phi + mu)*S + theta*V",
                "V": "p*Lambda + phi*S - (1 - e)*force*V - (theta + mu)*V",
                "E": "force*(S + (1 - e)*V) - (sigma + mu)*E",
                "I": "q*sigma*E - (gamma + mu)*I",
                "A": "(1 - q)*sigma*E - (gamma + mu)*A",
                "R": "gamma*(I + A) - mu*R",
            },
            {"E": "force*(S + (1 - e)*V)"},
            ["E", "I", "A"],
            definitions={"force": "beta*(I + eta*A)"},
        ),
        "S=>E V=>E S->V V->S E->I E->A I->R A->R",
    ),
    "cross_immunity": (
        model(
            {
                "S": "mu - (lambda1 + lambda2 + mu)*S",
                "I1": "lambda1*S - (gamma + mu)*I1",
                "I2": "lambda2*S - (gamma + mu)*I2",
                "R1": "gamma*I1 - (sigma*lambda2 + mu)*R1",
                "R2": "gamma*I2 - (sigma*lambda1 + mu)*R2",
                "J2": "sigma*lambda2*R1 - (gamma + mu)*J2",
                "J1": "sigma*lambda1*R2 - (gamma + mu)*J1",
                "R": "gamma*(J1 + J2) - mu*R",
            },
            {"I1": "lambda1*S", "I2": "lambda2*S", "J1": "sigma*lambda1*R2"}
            | {"J2": "sigma*lambda2*R1"},
            definitions={"lambda1": "beta1*(I1 + J1)", "lambda2": "beta2*(I2 + J2)"},
        ),
        "S=>I1 S=>I2 I1->R1 I2->R2 R1=>J2 R2=>J1 J1->R J2->R",
    ),
    "host_vector": (
        model(
            {
                "S_h": "mu_h*(S_h + I_h + R_h) - a*b*S_h*I_v/H - mu_h*S_h",
                "I_h": "a*b*S_h*I_v/H - (gamma + mu_h)*I_h",
                "R_h": "gamma*I_h - mu_h*R_h",
                "S_v": "mu_v*S_v + mu_v*E_v + mu_v*I_v - a*c*S_v*I_h/H - mu_v*S_v",
                "E_v": "a*c*S_v*I_h/H - (nu + mu_v)*E_v",
                "I_v": "nu*E_v - mu_v*I_v",
            },
            {"I_h": "a*b*S_h*I_v/H", "E_v": "a*c*S_v*I_h/H"},
            ["I_h", "E_v", "I_v"],
        ),
        "S_h=>I_h I_h->R_h S_v=>E_v E_v->I_v",
    ),
    "one_loss_two_gains": (
        model(
            {"S": "-beta*S*I", "I": "(beta*S - gamma)*I", "C": "beta*S*I"}
            | {"R": "gamma*I", "W": "gamma*I - xi*W"},
            {"I": "beta*S*I"},
        ),
        "S=>I",
    ),
    "fatality_and_shedding": (
        model(
            {"S": "b - beta*S*W/(K + W) - mu*S", "I": "beta*S*W/(K + W) - (gamma + mu)*I"}
            | {"R": "(1 - f)*gamma*I - mu*R", "W": "alpha*I - xi*W"},
            {"I": "beta*S*W/(K + W)"},
            ["I", "W"],
        ),
        "S=>I I->R",
    ),
    "vertical": (
        model(
            {"S": "mu*(S + R) + (1 - p)*mu*I - beta*S*I - mu*S"}
            | {"I": "p*mu*I + beta*S*I - (mu + gamma)*I", "R": "gamma*I - mu*R"},
            {"I": "beta*S*I + p*mu*I"},
        ),
        "S=>I I->R",
    ),
    "no_susceptibles": (
        model(
            {"I": "beta*I*(1 - I - R) - gamma*I - r*I/(1 + c*I)"}
            | {"R": "gamma*I + r*I/(1 + c*I) - omega*R"},
            {"I": "beta*I*(1 - I - R)"},
        ),
        "I->R",
    ),
    "ageing": (
        model(
            {
                "S": "(k == 1)*b + (a*S)[k - 1] - a*S - S*sum(beta[k, j]*I[j]) + gamma*I",
                "I": "a[k - 1]*I[k - 1] - (a + gamma)*I + sum(S[k]*beta[k, j]*I[j])",
            },
            {"I": "S*sum(beta[k, j]*I[j])"},
            parameters={"a": "group", "beta": "pair"},
        ),
        "S=>I I->S S->S I->I",
    ),
    "two_patches": (
        model(
            {"S1": "m*(S2 - S1) - beta*S1*I1", "I1": "m*(I2 - I1) + beta*S1*I1 - gamma*I1"}
            | {"S2": "m*(S1 - S2) - beta*S2*I2", "I2": "m*(I1 - I2) + beta*S2*I2 - gamma*I2"},
            {"I1": "beta*S1*I1", "I2": "beta*S2*I2"},
        ),
        "S1=>I1 S2=>I2 S1->S2 S2->S1 I1->I2 I2->I1",
    ),
    "maternal_immunity": (
        model(
            {"M": "mu*R - (delta + mu)*M", "S": "mu*(S + I + M) + delta*M - beta*S*I - mu*S"}
            | {"I": "beta*S*I - (gamma + mu)*I", "R": "gamma*I - mu*R"},
            {"I": "beta*S*I"},
        ),
        "M->S S=>I I->R",
    ),
    "fixed_latency": (
        model(
            {"S": "b - beta*S*I - mu*S", "E": "beta*S*I - delayed(beta*S*I, f) - mu*E"}
            | {"I": "delayed(beta*S*I, f) - (gamma + mu)*I"},
            {"E": "beta*S*I"},
            ["E", "I"],
            parameters={"f": "kernel"},
        ),
        "S=>E E->I",
    ),
    "strains_by_index": (
        {
            "indices": {"age": ["a", "b"], "strain": "s"},
            "compartments": {"S": "age", "I": ["age", "strain"]},
            "infected": ["I"],
            "parameters": {"beta": ["strain"], "gamma": ["strain"], "nu": ["age"]},
            "definitions": {"lambda": "beta * sum[b](I[b, s])"},
            "equations": {
                "S": "sum[s](gamma * I - lambda * S) + nu[a - 1] * S[a - 1] - nu * S",
                "I": "lambda * S - gamma * I",
            },
            "new_infections": {"I": "lambda * S"},
        },
        "S=>I I->S S->S",
    ),
}
