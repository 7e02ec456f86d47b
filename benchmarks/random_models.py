"""Seeded random epidemic models, as plain data. Nothing here imports epiphase.

A `Family` is a random set of equations in which some terms are optional. A `Model` is one wiring
of a family: a choice of the optional terms, the others having zero coefficients, with its own
groups and numbers. Wirings differ in their terms, and those of a family share compiled code.

The unit of time is about one infectious period, and a group has about one unit of hosts.
"""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

WIRINGS = 20
#: Five optional terms allow 32 wirings.
FEWEST_OPTIONAL = 5
DEMOGRAPHIES = {
    "recruitment": 0.3,
    "logistic": 0.2,
    "closed": 0.2,
    "growth": 0.12,
    "predator": 0.18,
}
#: Pulses, like hosts that cycle, cost several times as much as the rest, and so are drawn less.
FORCINGS = {
    "none": 0.68,
    "seasons": 0.12,
    "terms": 0.06,
    "births": 0.06,
    "pulses": 0.05,
    "narrow": 0.03,
}


@dataclass(frozen=True)
class Parameter:
    """A number drawn log-uniformly from `low` to `high`, in the unit time^time population^size."""

    low: float
    high: float
    time: int = -1
    size: int = 0
    per: str = "group"
    optional: bool = False


@dataclass(frozen=True)
class Flow:
    """A flow whose rate is the product of its factors. An end that is None is the outside.

    A factor is a parameter, a compartment, a force, or one of these: `N`, the number of hosts;
    `season`; `campaign`, a narrow pulse whose integral is 1; and `hunger`, 1 / (1 + handling N).
    """

    source: str | None
    target: str | None
    factors: tuple[str, ...]
    infection: bool = False


@dataclass(frozen=True)
class Force:
    """A force of infection: the sum over groups j of contacts[k, j] times j's pressure.

    The load is the sum of weight times compartment over `carriers`. The pressure is the load,
    the load over N, or load / (1 + saturation load), according to the family's incidence.
    """

    contacts: str
    carriers: tuple[tuple[str, str], ...]
    delayed: bool = False


@dataclass(eq=False)
class Family:
    demography: str
    incidence: str
    forcing: str
    #: "gamma", "fixed", or None without a delay.
    kernel: str | None
    hosts: list[str] = field(default_factory=lambda: ["S"])
    others: list[str] = field(default_factory=list)
    infected: list[str] = field(default_factory=list)
    parameters: dict[str, Parameter] = field(default_factory=dict)
    forces: dict[str, Force] = field(default_factory=dict)
    flows: list[Flow] = field(default_factory=list)
    #: The compartments in another order, with the unconnected `Z` among them.
    shuffled: list[str] = field(default_factory=list)
    #: One group and several may be compiled apart, so a family keeps to one of the two.
    several_groups: bool = False

    @property
    def compartments(self):
        return self.hosts + self.others

    @property
    def optional(self):
        return [name for name, parameter in self.parameters.items() if parameter.optional]

    @property
    def seasonal_contacts(self):
        return self.forcing in ("seasons", "terms")

    def structure(self, absent):
        """Return the terms left without the coefficients `absent`, and nothing of their numbers."""
        flows = frozenset(flow for flow in self.flows if absent.isdisjoint(flow.factors))
        pairs = (pair for force in self.forces.values() for pair in force.carriers)
        carriers = frozenset(pair for pair in pairs if pair[0] not in absent)
        return self.incidence, self.forcing, self.kernel, flows, carriers

    def add(self, source, target, name, parameter, *factors, infection=False):
        """Add a flow with the coefficient `name`. By default it is proportional to its source."""
        self.parameters.setdefault(name, parameter)
        factors = factors or ((source,) if source else ())
        self.flows.append(Flow(source, target, (name, *factors), infection))

    def move(self, source, target, low, high, optional=False):
        name = f"{source}_to_{target}"
        if name not in self.parameters:
            self.add(source, target, name, Parameter(low, high, optional=optional))

    def infect(self, source, target, force, low=1, high=1, optional=False, new=True):
        share = Parameter(low, high, time=0, optional=optional)
        name = f"{source}_catches_{target}"
        self.add(source, target, name, share, source, force, infection=new)


@dataclass(frozen=True)
class Model:
    family: Family
    #: Each is a number, an array over groups, or one over pairs of groups.
    values: dict[str, np.ndarray]
    #: Each compartment's starting size in each group.
    start: dict[str, np.ndarray]
    #: The mean and the whole shape of the delay's kernel, if the family has one.
    delay: float
    shape: int

    @property
    def groups(self):
        return len(self.start["S"])

    @property
    def structure(self):
        family = self.family
        return family.structure({name for name in family.optional if not self.values[name].any()})

    def with_values(self, **values):
        return replace(self, values=self.values | values)

    def with_transmission(self, factor):
        """Return the model with every force multiplied by `factor`, and so R0 too."""
        names = [force.contacts for force in self.family.forces.values()]
        return self.with_values(**{name: factor * self.values[name] for name in names})

    def with_groups(self, order):
        def permuted(value):
            return value[np.ix_(*[order] * np.ndim(value))] if np.ndim(value) else value

        return replace(
            self,
            values={name: permuted(value) for name, value in self.values.items()},
            start={name: value[order] for name, value in self.start.items()},
        )

    def with_units(self, time, size):
        """Return the model in units in which times and populations are these factors larger."""
        units = self.family.parameters
        return replace(
            self,
            values={
                name: value * time ** units[name].time * size ** units[name].size
                for name, value in self.values.items()
            },
            start={name: value * size for name, value in self.start.items()},
            delay=self.delay * time,
        )


def log_uniform(rng, low, high, size=None):
    return low * (high / low) ** rng.random(size)


def _pick(rng, weights):
    shares = np.array(list(weights.values()))
    return str(rng.choice(list(weights), p=shares / shares.sum()))


@cache
def family_of(seed, number):
    rng = np.random.default_rng([seed, number, 0])
    while True:
        family = _draw_family(rng)
        if len(family.optional) >= FEWEST_OPTIONAL:
            # Groups whose predators cycled at different periods would have no common cycle.
            family.several_groups = "handling" not in family.parameters and rng.random() < 0.7
            return family


def _draw_family(rng):
    demography = _pick(rng, DEMOGRAPHIES)
    growing = demography == "growth"
    # R0 is infinite in a growing population unless the incidence is standard.
    incidence = "standard" if growing else str(rng.choice(["mass", "standard", "saturating"]))
    barred = {
        "growth": ("births", "pulses", "narrow"),
        "closed": ("births",),
        "predator": ("births",),
    }
    allowed = {name: p for name, p in FORCINGS.items() if name not in barred.get(demography, ())}
    forcing = _pick(rng, allowed)
    satiated = demography == "predator" and forcing == "none" and rng.random() < 0.3
    kernel = None
    if not growing and rng.random() < 0.12:
        kernel = "fixed" if forcing == "none" and not satiated and rng.random() < 0.5 else "gamma"
    family = Family(demography, incidence, forcing, kernel)
    if incidence == "saturating":
        family.parameters["saturation"] = Parameter(0.5, 20, time=0, size=-1)
    _add_immunity(family, rng)
    entries = [_add_strain(family, rng, "a", full=True)]
    if rng.random() < 0.25:
        entries.append(_add_strain(family, rng, "b", full=False))
        family.infect("Ia1", entries[1], "force_b", 0.1, 1, optional=True)
    _add_demography(family, satiated)
    _add_forcing(family)
    family.shuffled = [str(name) for name in rng.permutation([*family.compartments, "Z"])]
    return family


def _add_immunity(family, rng):
    # Immunity must wane in a closed population, or every epidemic would burn out.
    lasting = family.demography != "closed"
    if rng.random() < 0.7:
        family.hosts.append("R")
        family.move("R", "S", 0.03, 0.5, optional=lasting)
    campaigns = family.forcing in ("pulses", "narrow")
    if campaigns or rng.random() < 0.4:
        family.hosts.append("V")
        family.move("S", "V", 0.02, 0.4, optional=True)
        family.move("V", "S", 0.05, 0.5, optional=lasting)


def _add_strain(family, rng, strain, full):
    """Add a strain's classes and its force, and return the class that the newly infected enter."""
    latent = [f"E{strain}"] * (rng.random() < 0.5)
    infectious = [f"I{strain}{i + 1}" for i in range(rng.integers(1, 4) if full else 1)]
    chain, force = latent + infectious, f"force_{strain}"
    recovered = "R" if "R" in family.hosts else "S"
    for source, target in zip(chain, [*chain[1:], recovered], strict=True):
        family.move(source, target, 0.5, 3)
    for source in chain:
        for target in [*chain, recovered, "S"]:
            if source != target and rng.random() < 0.25:
                family.move(source, target, 0.05, 1, optional=True)
    if full and rng.random() < 0.3:
        chain.append("D")
        family.move(infectious[-1], "D", 0.1, 1, optional=True)
        family.move("D", infectious[0], 0.05, 0.5, optional=True)
        family.move("D", recovered, 0.1, 0.5)
    family.hosts += chain
    family.infected += chain
    family.infect("S", chain[0], force)
    for source in ("V", "R"):
        if source in family.hosts and rng.random() < 0.6:
            family.infect(source, chain[0], force, 0.05, 1.5, optional=True)
    if latent and rng.random() < 0.3:
        family.infect(latent[0], infectious[0], force, 0.2, 3, optional=True, new=False)
    carriers = latent + infectious + (_add_routes(family, rng, infectious) if full else [])
    needed = "Y" if "Y" in carriers else str(rng.choice(infectious))
    _add_force(family, force, carriers, needed, delayed=full and family.kernel is not None)
    return chain[0]


def _add_routes(family, rng, infectious):
    """Perhaps add a reservoir W and vectors U and Y, and return those that infect hosts."""
    added = []
    if rng.random() < 0.25:
        added.append("W")
        family.add(None, "W", "shedding", Parameter(0.3, 3), str(rng.choice(infectious)))
        family.add("W", None, "decay", Parameter(0.2, 3))
    if family.demography != "growth" and rng.random() < 0.25:
        added.append("Y")
        family.others.append("U")
        season = ("season",) * (family.forcing == "births")
        family.add(None, "U", "emergence", Parameter(1, 5, size=1), *season)
        for vector in "UY":
            family.add(vector, None, "vector_death", Parameter(0.5, 3))
        _add_force(family, "force_v", infectious, infectious[0], delayed=False)
        family.infect("U", "Y", "force_v")
    family.others += added
    family.infected += added
    return added


def _add_force(family, name, carriers, needed, delayed):
    size = 0 if family.incidence == "standard" else -1
    family.parameters[f"{name}_contacts"] = Parameter(0.3, 3, size=size, per="pair")
    weights = tuple((f"{name}_by_{carrier}", carrier) for carrier in carriers)
    for weight, carrier in weights:
        family.parameters[weight] = Parameter(0.2, 2, time=0, optional=carrier != needed)
    family.forces[name] = Force(f"{name}_contacts", weights, delayed)


def _add_demography(family, satiated):
    kind = family.demography
    if kind == "closed":
        return
    season = ("season",) * (family.forcing == "births")
    # Groups that grow do so at one rate, so that their proportions settle.
    per = "scalar" if kind == "growth" else "group"
    if kind == "recruitment":
        family.add(None, "S", "recruitment", Parameter(0.03, 0.2, size=1), *season)
    else:
        family.add(None, "S", "births", Parameter(0.3, 0.6, per=per), "N", *season)
    for host in family.hosts:
        family.add(host, None, "deaths", Parameter(0.03, 0.15, per=per))
        if kind in ("logistic", "predator"):
            family.add(host, None, "crowding", Parameter(0.15, 0.6, size=-1), host, "N")
        if host.startswith("I"):
            # This is below the hosts' growth rate, so the disease cannot wipe them out.
            family.add(host, None, f"{host}_dies", Parameter(0.02, 0.12, optional=True))
    if kind == "predator":
        _add_predator(family, satiated)


def _add_predator(family, satiated):
    family.others.append("P")
    hunting = ("P", "hunger") if satiated else ("P",)
    if satiated:
        family.parameters["handling"] = Parameter(1, 1, time=0, size=-1)
    for host in family.hosts:
        family.add(host, None, "attack", Parameter(0.5, 2, size=-1), host, *hunting)
    easy_prey = Parameter(0.1, 1, size=-1, optional=True)
    family.add("Ia1", None, "attack_on_ill", easy_prey, "Ia1", *hunting)
    family.add(None, "P", "conversion", Parameter(1, 1, size=-1), "N", *hunting)
    family.add("P", None, "predator_death", Parameter(0.2, 0.6))


def _add_forcing(family):
    def scalar(low, high, time=0):
        return Parameter(low, high, time=time, per="scalar")

    if family.forcing == "none":
        return
    family.parameters |= {"T": scalar(2, 10, time=1), "phase": scalar(1, 1)}
    if family.forcing == "pulses":
        family.parameters["coverage"] = Parameter(0.1, 0.8, time=0)
    elif family.forcing == "narrow":
        family.parameters["width"] = scalar(2e-4, 1e-2)
        family.add("S", "V", "doses", Parameter(0.1, 1.5, time=0), "S", "campaign")
    else:
        family.parameters["amplitude"] = scalar(0.1, 0.8)
    if family.forcing == "terms":
        family.parameters["term"] = scalar(0.3, 0.8)


@cache
def _wirings(seed, number):
    """Return the structure of each wiring of a family, with the coefficients that are zero in it.

    The structures of earlier families are passed over, unless too few others turn up.
    """
    rng, family = np.random.default_rng([seed, number, 1]), family_of(seed, number)
    taken, found = set().union(*(_wirings(seed, earlier) for earlier in range(number))), {}
    attempts = 0
    while len(found) < WIRINGS:
        attempts += 1
        absent = {name for name in family.optional if rng.random() < 0.5}
        structure = family.structure(absent)
        if structure not in taken or attempts > 1000:
            found[structure] = absent
    return found


def model_of(seed, index):
    """Return model number `index`, which depends on nothing but these two numbers."""
    number, wiring = divmod(index, WIRINGS)
    family, rng = family_of(seed, number), np.random.default_rng([seed, index, 2])
    groups = int(rng.integers(2, 4)) if family.several_groups else 1
    shapes = {"scalar": (), "group": (groups,), "pair": (groups, groups)}
    absent = list(_wirings(seed, number).values())[wiring]
    values = {
        name: np.asarray(log_uniform(rng, p.low, p.high, shapes[p.per]) * (name not in absent))
        for name, p in family.parameters.items()
    }
    links = (rng.random((groups, groups)) < 0.7) | np.eye(groups, dtype=bool)
    for force in family.forces.values():
        values[force.contacts] *= links
    if "phase" in values:
        values["phase"] = np.array(0.0)
    if family.demography == "predator":
        values |= _predation(values, rng)
    start = {name: log_uniform(rng, 0.005, 0.1, groups) for name in family.compartments}
    start["S"] = log_uniform(rng, 0.3, 2, groups)
    return Model(family, values, start, float(log_uniform(rng, 0.3, 2)), int(rng.integers(1, 4)))


def _predation(values, rng):
    """Return the values that make the predator hold its prey at a share of their capacity K.

    With handling = 3 / K, the equilibrium gives way to a cycle below the share 1/3 (Rosenzweig
    and MacArthur's model). The share is drawn clear of that point, on either side.
    """
    capacity = (values["births"] - values["deaths"]) / values["crowding"]
    satiated = "handling" in values
    low, high = (0.18, 0.25) if satiated and rng.random() < 0.6 else (0.45, 0.7)
    prey, handling = capacity * rng.uniform(low, high, len(capacity)), satiated * 3 / capacity
    found = {"conversion": values["predator_death"] * (1 + handling * prey) / prey}
    return found | ({"handling": handling} if satiated else {})
