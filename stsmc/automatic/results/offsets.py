"""Components whose values are known, so that one `Fit` can show what `auto` took out."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from ...components.base import Block, Component, Setting
from ...components.parameters import Parameter
from ...kernels import Term
from ...storage.files import storable


@storable
@dataclass(frozen=True, repr=False)
class Offset(Component):
    """Adds a column of ``exog`` as it is, and takes its name."""

    column: str
    role = "offset"

    @property
    def exog_columns(self) -> tuple[Hashable, ...]:
        """The column."""
        return (self.column,)

    def default_name(self, components: Sequence[Component]) -> str:
        """Return the column's name."""
        return self.column

    def parameters(self, name: str) -> Sequence[Parameter]:
        """Return nothing."""
        return []

    def block(self, setting: Setting) -> Block:
        """Return one state that is always one."""
        one = [Term(matrix, 1.0, [0], [0]) for matrix in ("T", "a1")]
        return Block(1, [Term("Z", None, [0], [0]), *one])


@storable
@dataclass(frozen=True, repr=False)
class Pattern(Offset):
    """An offset that is a seasonal pattern."""

    period: float
    role = "seasonal"
