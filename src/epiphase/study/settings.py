"""The keys of a study file. Its JSON Schema is generated from these classes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    WithJsonSchema,
    model_validator,
)

from epiphase.base.solver_settings import SolverSettings
from epiphase.files.document import find_key, fold
from epiphase.files.settings import ANY_CASE, Settings, refusal
from epiphase.model.fields import Names, Real, Text, Whole
from epiphase.study.figure_settings import FigureSettings

_ENTRY = {"type": ["number", "string"]}
#: Entries are checked when they are read, which is far quicker for a large matrix.
Entries = Annotated[
    list[Any],
    WithJsonSchema({"type": "array", "items": {"type": ["number", "string", "array"]}}),
]
Label = Annotated[str, WithJsonSchema(_ENTRY)]
Seed = Annotated[Whole, Field(ge=0)]


class Exclusion(Settings):
    """The rows to leave out."""

    not_: Names = Field(alias="not")
    """A value, or a list of values."""


Condition = Annotated[
    Annotated[Names, Tag("<list>")] | Annotated[Exclusion, Tag("<keys>")],
    Discriminator(lambda value: "<keys>" if isinstance(value, dict | Exclusion) else "<list>"),
]


class FileSettings(Settings):
    """A file of numbers, and how to read it."""

    file: str
    """CSV, TSV, space-separated text, xlsx or npy; relative to the study file."""
    sheet: Label | None = None
    """The sheet of a workbook."""
    column: Names | None = None
    """A vector's value column, or a list of columns to add up: by heading, or counted from 1."""
    labels: Label | None = None
    """The column that holds the groups' labels."""
    where: dict[str, Condition] = Field(default_factory=dict)
    """Column: a value, a list of values, or {not: values}. Only the rows that fit are read."""
    sum_over: Names | None = None
    """A column, such as sex, or a list of columns. Rows that differ only in these are added up."""
    decimal: Literal[".", ","] | None = None
    """The decimal sign, where the file leaves it open."""
    encoding: str | None = None
    """The text's encoding, such as cp1250, where it is guessed wrongly."""


class TableSettings(FileSettings):
    """A value for each group, or for each pair of groups, from a file."""

    transpose: bool = False
    """Swap the file's rows and columns."""
    rows: Label | None = None
    """In a long file, the column that names group k."""
    columns: Label | None = None
    """In a long file, the column that names group j."""
    values: Label | None = None
    """In a long file, the column of numbers."""
    merge_by: FileSettings | None = None
    """The population with which to merge a matrix, or a rate, into the study's wider age bands."""


def _shape_of(value: Any) -> str:
    """Which member of a union this is. The brackets keep the tags apart from any key."""
    if isinstance(value, Settings):
        value = dict.fromkeys(value.model_fields_set)
    if not isinstance(value, dict):
        return "<list>" if isinstance(value, list) else "<number>"
    return next(
        (f"<{key}>" for key in ("kernel", "series", "cases") if find_key(value, key)), "<keys>"
    )


def _refuse_strangers(value: Any, allowed: tuple[str, ...]) -> Any:
    shape = _shape_of(value)
    if shape not in allowed:
        raise refusal(f"`{shape[1:-1]}` cannot be used here", _WHERE_IT_BELONGS[shape])
    return value


_WHERE_IT_BELONGS = {
    "<cases>": "An axis belongs under `sweep`.",
    "<series>": "A series is the value of a parameter; sweep them as {cases: {label: series}}.",
    "<kernel>": "A kernel is the value of a parameter; sweep kernels as {cases: {label: kernel}}.",
}


def _check_value(value: Any, *more: str) -> Any:
    if _shape_of(value) == "<keys>" and isinstance(value, dict):
        keys = {fold(key) for key in value}
        if keys & {"from", "to"}:
            raise refusal("a range cannot be used here", _WHERE_IT_BELONGS["<cases>"])
        if keys & {"times", "repeat"}:
            raise refusal(
                "a time series needs the key `series`",
                "Add `series: step` to hold each value until the next time, or `series: linear`.",
            )
        if not keys & {"file", *TableSettings.model_fields}:
            raise refusal(
                "a value in {...} needs the key `file` or `kernel`",
                "Write a value for each group as a list, in the order of `groups`.",
            )
    return _refuse_strangers(value, ("<number>", "<list>", "<keys>", *more))


_Number = Annotated[Text, Tag("<number>")]
_List = Annotated[Entries, Tag("<list>")]
_Table = Annotated[TableSettings, Tag("<keys>")]
NumericValue = Annotated[
    _Number | _List | _Table, Discriminator(_shape_of), BeforeValidator(_check_value)
]
Family = Literal[
    "exponential", "gamma", "weibull", "lognormal", "uniform", "fixed", "table", "expression"
]


class KernelSettings(Settings):
    """A delay kernel. Each number may differ by group."""

    kernel: Annotated[Family, ANY_CASE]
    """The family."""
    mass: NumericValue | None = None
    """The kernel's integral. Default: 1, or for an expression its own integral."""
    mean: NumericValue | None = None
    """For exponential, gamma, weibull, lognormal and fixed."""
    shape: NumericValue | None = None
    """For gamma and weibull."""
    sigma: NumericValue | None = None
    """For lognormal: the standard deviation of the delay's logarithm."""
    from_: NumericValue | None = Field(None, alias="from")
    """For uniform."""
    to: NumericValue | None = None
    """For uniform; for an expression, the age beyond which it is 0."""
    density: Annotated[_Number | _List, Discriminator(_shape_of)] | None = None
    """An expression in the age r; or for a table, its value (or one for each group) at each age."""
    ages: Entries | None = None
    """For a table that is written out here."""
    file: str | None = None
    """For a table: a column of ages, then one of densities, or one for each group."""
    sheet: Label | None = None
    """The sheet of a workbook."""
    decimal: Literal[".", ","] | None = None
    """The file's decimal sign."""
    encoding: str | None = None
    """The file's encoding."""


class SeriesSettings(Settings):
    """A value that changes with time, given at some times."""

    series: Annotated[Literal["step", "linear"], ANY_CASE]
    """Hold each value until the next time, or join the values by straight lines."""
    times: Entries | None = None
    """In increasing order. The first value also holds before them, and the last after them."""
    values: Entries | None = None
    """For each time, one value or a list with one for each group."""
    repeat: Annotated[Real, Field(gt=0)] | None = None
    """The period with which the series repeats, before and after its times."""
    scale: NumericValue | None = None
    """What the values are multiplied by. It may use other names, and so be swept. Default: 1."""
    file: str | None = None
    """Instead of `times` and `values`: a column of times, then one of values or one a group."""
    time: Label | None = None
    """The file's column of times. Default: one headed time, t, day or the like, or the first."""
    column: Names | None = None
    """The file's column of values, or one for each group. Default: all others with numbers."""
    sheet: Label | None = None
    """The sheet of a workbook."""
    decimal: Literal[".", ","] | None = None
    """The file's decimal sign."""
    encoding: str | None = None
    """The file's encoding."""


Value = Annotated[
    _Number
    | _List
    | _Table
    | Annotated[KernelSettings, Tag("<kernel>")]
    | Annotated[SeriesSettings, Tag("<series>")],
    Discriminator(_shape_of),
    BeforeValidator(lambda value: _check_value(value, "<kernel>", "<series>")),
]


class Interval(Settings):
    """A range of values."""

    from_: Text = Field(alias="from")
    to: Text
    scale: Annotated[Literal["linear", "log"], ANY_CASE] = "linear"


class Range(Interval):
    """Evenly spaced values, both ends included."""

    points: Annotated[Whole, Field(ge=1)]


class Cases(Settings):
    """Labelled alternatives."""

    cases: dict[str, Value]
    """Label: any value that could stand under `parameters`."""


AxisSettings = Annotated[
    _Number | _List | Annotated[Range, Tag("<keys>")] | Annotated[Cases, Tag("<cases>")],
    Discriminator(_shape_of),
    BeforeValidator(
        lambda axis: _refuse_strangers(axis, ("<number>", "<list>", "<keys>", "<cases>"))
    ),
]


class Sample(Settings):
    """Points drawn from ranges, instead of a grid."""

    method: Annotated[Literal["sobol", "lhs", "random"], ANY_CASE] = "sobol"
    points: Annotated[Whole, Field(ge=1)]
    """How many. Sobol indices of d names solve (d + 2) times as many."""
    seed: Seed = 0
    ranges: dict[str, Interval]
    """Name: {from, to, scale}."""


class Time(Settings):
    """The window that is stored. Classification runs on for as long as it needs."""

    end: Text = "100"
    points: Annotated[Whole, Field(ge=0)] = 201
    """Stored times, both ends included; 0 stores no trajectories."""
    unit: str = ""


class Solver(Settings):
    """How each point is solved."""

    rtol: Annotated[Real, Field(ge=1e-14, le=0.1)] = SolverSettings.rtol
    """Relative error of one step."""
    max_steps: Annotated[Whole, Field(ge=1, le=10**15)] = SolverSettings.max_steps
    """Steps that one run may take before it is called undecided."""
    engine: Annotated[Literal["compiled", "scipy"], ANY_CASE] = SolverSettings.engine


class Refine(Settings):
    """Bisect between neighbouring points whose outcomes differ."""

    along: Names = Field(default_factory=list)
    """The axes. Default: every numeric one."""
    tolerance: Annotated[Real, Field(ge=1e-14, lt=1)] = 1e-7
    """Relative width at which bisection stops."""


class RandomStarts(Settings):
    """Further seeded starts, for the share that reaches each attractor."""

    count: Annotated[Whole, Field(ge=1, le=10_000)]
    seed: Seed = 0


class Calibrate(Settings):
    """Scale a parameter at each point until R0 has a given value."""

    parameter: str
    R0: Text = "R0"
    """The target. Default: the helper or axis called R0."""


class Analyses(Settings):
    """Further results to store in the cube."""

    elasticities: bool = False
    """Of R0 to every parameter."""
    type_reproduction: bool = False
    """Type reproduction numbers by group."""
    critical: Names = Field(default_factory=list)
    """Parameters for which to find the value at which R0 = 1."""
    outbreak: bool = False
    """The peak, its time and cumulative infections within the stored window."""
    sobol: bool = False
    """Sobol indices over the ranges of `sample`."""
    lyapunov_search: Annotated[Whole, Field(ge=0, le=1_000_000)] = 0
    """How many states to search for a rise of the Lyapunov function."""


def _switch(value: Any) -> Any:
    word = None if isinstance(value, dict) else str(value).casefold()
    if word in ("true", "yes", "on"):
        return {}
    return None if word in ("false", "no", "off") else value


class StartSettings(BaseModel):
    """Compartment: its starting value. One that is left out starts at 0."""

    model_config = ConfigDict(extra="allow", frozen=True, defer_build=True)
    __pydantic_extra__: dict[str, NumericValue]

    history: dict[str, Text] = Field({}, description="Compartment: its value before 0, in t.")

    @model_validator(mode="before")
    @classmethod
    def _expect_compartments(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            raise refusal(
                "a start is a label and its compartments",
                "Write, under `starts`, a line such as `seeded: {S: 0.99, I: 0.01}`.",
            )
        return {"history" if fold(key) == "history" else key: part for key, part in data.items()}


class StudySettings(Settings):
    """An epiphase study file."""

    ADVICE: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(("pulses", "events"), "They belong in the model, under `events`."),
        **dict.fromkeys(("indices", "sets"), "Give each index set's members under `groups`."),
        "stages": "Write `stages: m` in the model's flow, and give the value of m here.",
    }

    about: str = ""
    """A title."""
    model: Annotated[Any, WithJsonSchema({"type": ["string", "object"]})]
    """A built-in's name, the path of a model file, or a model written out."""
    groups: Annotated[Any, WithJsonSchema({"type": ["integer", "string", "array", "object"]})] = (
        None
    )
    """A count, or a list of labels; or those for each index set. A table may give them instead."""
    parameters: dict[str, Value] = Field(default_factory=dict)
    """Name: a number, an expression, a list, a list of lists, a kernel, a table or a series."""
    functions: dict[str, Text] = Field(default_factory=dict)
    """Replacements for the model's functions, as in `f(S, I): S * I / (1 + I**2)`."""
    sweep: dict[str, AxisSettings] = Field(default_factory=dict)
    """Name: a list of numbers, {from, to, points, scale} or {cases}."""
    sample: Sample | None = None
    starts: dict[str, StartSettings] = Field(default_factory=dict)
    """Label: {compartment: value}, with an optional `history: {compartment: expression in t}`."""
    disease_free: dict[str, NumericValue] = Field(default_factory=dict)
    """Uninfected compartment: its value without infection. This replaces the model's."""
    time: Time = Field(default_factory=Time)
    solver: Solver = Field(default_factory=Solver)
    refine: Annotated[
        Refine | None, BeforeValidator(_switch, json_schema_input_type=bool | Refine)
    ] = None
    random_starts: RandomStarts | None = None
    calibrate: Calibrate | None = None
    analyses: Analyses = Field(default_factory=Analyses)
    figures: FigureSettings = Field(default_factory=FigureSettings)
