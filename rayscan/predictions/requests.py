"""The arguments of `predict` and its kin, checked, and the labels that their results carry."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from rayscan.common.arguments import given
from rayscan.common.arrays import Floats
from rayscan.common.errors import InputError, RayscanWarning
from rayscan.common.names import suggest
from rayscan.models import domain
from rayscan.models.mediators import FLAGS, flag_names
from rayscan.models.parameters import BARYON_DENSITY, M_CHI, XI_NU, Parameter
from rayscan.models.sectors import DarkSector
from rayscan.predictions.labelled import Labelled, Variable
from rayscan.predictions.physics import Physics
from rayscan.predictions.solver import Solution, Solver, SolverError, warm_up
from rayscan.predictions.variables import predicted

if TYPE_CHECKING:
    import xarray as xr


class Request(NamedTuple):
    """A model, its physics, and for each parameter a number or a 1-D array."""

    model: DarkSector
    physics: Physics
    values: dict[str, Floats]
    """Ω_b h² comes last. m_chi is infinite if the model needs none, and none was given."""

    @classmethod
    def of(cls, model: DarkSector, parameters: Mapping[str, Any], **arguments: Any) -> Self:
        """The request that a call's `arguments` and its further `parameters` make."""
        options = given(**arguments, **parameters)
        physics = Physics.parse({x: options.pop(x) for x in Physics.model_fields if x in options})
        return cls(model, physics, checked_values(domain.as_model(model), options))

    @property
    def parameters(self) -> dict[str, Parameter]:
        """What the values are values of."""
        known = {M_CHI.name: M_CHI} | self.model.parameters
        return {name: known[name] for name in self.values}

    def solve(self, halvings: int = 0) -> Solution:
        """The solution at the one point that was asked for."""
        for name, values in self.values.items():
            if values.ndim:
                raise InputError(f"{name} must be a single number here. Call again for each value.")
        point = {name: float(value) for name, value in self.values.items()}
        warm_up([self.model])
        baryons = np.array([point.pop(BARYON_DENSITY.name)])
        try:
            return Solver(self.model, self.physics, halvings).solve(point, baryons)
        except (domain.OutOfRangeError, SolverError) as error:
            raise type(error)(self.no_result(point, str(error))) from None

    def no_result(self, point: Mapping[str, float], reason: str) -> str:
        """The message for a point that cannot be solved."""
        place = ", ".join(
            f"{name} = {value:g} {self.parameters[name].unit}".strip()
            for name, value in point.items()
            if np.isfinite(value)
        )
        return f"No result at {place}: {reason}. Leave that point out."

    def labelled(self, variables: dict, coords: dict, flags: ArrayLike) -> "xr.Dataset":
        """A dataset that records what it is for."""
        return self.parts(variables, coords, flags).dataset()

    def parts(
        self, variables: dict, coords: dict, flags: ArrayLike, dimension: str | None = None
    ) -> Labelled:
        """The parts of that dataset. Arrays of parameters lie along `dimension`, or their own."""
        warn_of_flags(flags)
        if self.model.mediator and "flags" not in variables:
            attributes = predicted(self.physics, flagged=True)["flags"]
            variables = variables | {"flags": Variable((), np.array(flags, np.int8), attributes)}
        known = self.parameters
        parameters = {
            name: Variable([dimension or name] * x.ndim, x, known[name].attributes)
            for name, x in self.values.items()
        }
        about = {"model": self.model.name, **self.physics.attributes}
        return Labelled(variables, coords | parameters, about)


def one_dimensional(parameter: Parameter, values: ArrayLike) -> Floats:
    """The values of a parameter, if they are one number or a 1-D array, and all supported."""
    array = parameter.check(values)
    if array.ndim > 1 or not array.size:
        raise InputError(
            f"{parameter.name} has the shape {array.shape}. Give a number, or a 1-D array of some."
        )
    return array


def checked_values(model: DarkSector, values: Mapping[str, ArrayLike]) -> dict[str, Floats]:
    """The values of all of a model's parameters, as arrays of at most one dimension."""
    known = {M_CHI.name: M_CHI} | model.parameters
    for name in values.keys() - known.keys():
        raise InputError(f"{model.name!r} has no parameter {name!r}. {suggest(name, known)}")
    checked = {}
    for name, parameter in known.items():
        if name in values:
            checked[name] = one_dimensional(parameter, values[name])
        elif name not in model.parameters:
            checked[name] = np.array(np.inf)
        elif parameter.default is None:
            unit = f" in {parameter.unit}" if parameter.unit else ""
            raise InputError(
                f"The model {model.name!r} needs a {parameter.long_name}. Give {name}{unit}."
            )
        elif parameter is not XI_NU:  # results show a lepton asymmetry only where one was given
            checked[name] = np.array(parameter.default)
    domain.check_box(model, checked)
    return checked


def warn_of_flags(flags: ArrayLike) -> None:
    """Say which approximations fail at any of the points that have these flags."""
    for name in flag_names(int(np.bitwise_or.reduce(flags, axis=None))):
        warnings.warn(f"{name}: {FLAGS[name]}", RayscanWarning, stacklevel=5)
