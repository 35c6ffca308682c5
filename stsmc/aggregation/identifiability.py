"""Whether a model's parameters could be told apart, given unlimited data."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.types import Params
from ..estimation.confounding import complete_sample, confounded
from ..model import Estimable, Model, assembler_of
from ..results.report import Report, Reported
from .encompassing import encompassing


@dataclass(frozen=True, repr=False)
class Identifiability(Reported):
    """The result of `identifiability`.

    Attributes
    ----------
    rank, parameters : int
        The rank of the autocovariances' Jacobian, and the number of free parameters.
    confounded : list of list of str
        Each set of parameters that can trade off against one another.
    orders : DataFrame
        Each stochastic component's ARIMA orders ``p``, ``d`` and ``q``, and whether it meets
        Hotta's (1989) order condition ``p + d >= q + 1``, which the irregular need not.
    """

    rank: int
    parameters: int
    confounded: list[list[str]]
    orders: pd.DataFrame

    @property
    def identified(self) -> bool:
        """Whether the Jacobian has full rank."""
        return self.rank == self.parameters

    @property
    def order_condition(self) -> bool:
        """Whether every component meets the order condition."""
        return bool(self.orders["condition"].all())

    def summary(self) -> Report:
        """Return the verdict and the orders."""
        lines = [f"The autocovariances determine {self.rank} of {self.parameters} parameters."]
        lines += [f"These cannot be told apart: {', '.join(group)}." for group in self.confounded]
        return Report(
            "Identified" if self.identified else "Not identified", "\n".join(lines), self.orders
        )


def identifiability(
    model: Estimable | Sequence[Model] | Mapping[Hashable, Model] | Mapping[str, Model],
    params: Params | None = None,
) -> Identifiability:
    """Check a model by Hotta's order condition, and by the rank of its autocovariances' Jacobian.

    Parameters
    ----------
    model : Model, SUTSE, or sequence or mapping of Model
        Several models stand for their sum, and the one that encompasses them is checked.
    params : mapping, optional
        Where to take the Jacobian. The default is a generic point, which shows whether the
        model is identified almost everywhere.

    Returns
    -------
    Identifiability
    """
    if isinstance(model, Mapping | Sequence):
        model = encompassing(model.values() if isinstance(model, Mapping) else model)
    if not isinstance(model, Estimable):
        raise TypeError(f"identifiability takes a model, not a {type(model).__name__}")
    structure = assembler_of(model).structure()
    orders = [(p, p.component.orders()) for p in structure.placed]
    # The generic rank is the highest anywhere; at one point, two components may look too alike.
    points = [structure.some_values(share) for share in (0.52, 0.03, 0.8)]
    points = [x for x in points if np.isfinite(structure.space.weights(x[None])).all()]
    points = points if params is None else [structure.read_parameters(params)]
    sample, values = complete_sample(structure), points[0]
    groups, nullity = min(
        (confounded(structure, x, *sample) for x in points), key=lambda found: found[1]
    )
    rows = {
        p.name: (o.p, o.d, o.q, o.p + o.d > o.q or p.component.role == "irregular")
        for p, o in orders
        if any(variance != 0 for variance in p.component.variances)
    }
    table = pd.DataFrame(list(rows.values()), list(rows), ["p", "d", "q", "condition"])
    return Identifiability(len(values) - nullity, len(values), groups, table)
