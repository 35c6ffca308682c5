"""The nodes of a hierarchy, and which leaves each one sums."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from ..._types import Array
from ...data.keyed import Keys, first_rows, group_numbers
from ...storage.files import storable

Levels = list[list[Hashable]]


def read_levels(levels: Sequence[Sequence[Hashable]]) -> Levels:
    """Check a user's levels, and put the grand total, which has no keys, before them."""
    lists = isinstance(levels, list | tuple) and all(isinstance(k, list | tuple) for k in levels)
    if not lists or not levels or not levels[-1]:
        raise ValueError(
            "levels must be a list of lists of key columns, the last naming the leaves, such as "
            f'[["state"], ["state", "store"]], not {levels!r}'
        )
    listed = [list(dict.fromkeys(keys)) for keys in levels if keys]
    for i, keys in enumerate(listed):
        if set(keys) in map(set, listed[:i]):
            raise ValueError(f"levels has {keys} twice")
    return [[], *listed]


def key_columns(levels: Levels) -> list[Hashable]:
    """Return every column that a level names, in order of appearance."""
    return list(dict.fromkeys(key for keys in levels for key in keys))


@storable
@dataclass(frozen=True)
class Nodes:
    """The levels, from the grand total to the leaves, and every key of each leaf."""

    levels: Levels
    keys: Keys

    @classmethod
    def of(cls, levels: Levels, parts: Sequence[Keys]) -> tuple["Nodes", list[Array]]:
        """Return the nodes with their leaves sorted, and where each part's leaves are."""
        keys = {key: parts[0][key].append([part[key] for part in parts[1:]]) for key in parts[0]}
        unsorted = cls(levels, keys)
        named = unsorted._numbers(levels[-1])
        if (repeated := pd.Index(named).duplicated()).any():
            leaf = {key: keys[key][repeated].tolist()[0] for key in levels[-1]}
            others = [key for key in keys if key not in leaf]
            raise ValueError(
                f"the leaf {leaf} has several values of {others}; add those to the last level"
            )
        order = np.argsort(named)
        edges = np.cumsum([len(part[levels[-1][0]]) for part in parts])[:-1]
        ordered = {key: values[order] for key, values in keys.items()}
        return cls(levels, ordered), np.split(named, edges)

    @property
    def n_leaves(self) -> int:
        """How many leaves there are."""
        return len(self.keys[self.levels[-1][0]])

    @property
    def n_aggregates(self) -> int:
        """How many other nodes there are."""
        return self.rows[-1].start

    def __len__(self) -> int:
        return self.rows[-1].stop

    @property
    def names(self) -> list[str]:
        """A name for each level."""
        return [" x ".join(map(str, keys)) or "total" for keys in self.levels]

    def _numbers(self, keys: Sequence[Hashable]) -> Array:
        codes = (pd.factorize(self.keys[key], sort=True)[0] for key in keys)
        return group_numbers(codes, self.n_leaves)

    @cached_property
    def parents(self) -> list[Array]:
        """For each level of aggregates, the node that each leaf is in, counted within it."""
        return [self._numbers(keys) for keys in self.levels[:-1]]

    @cached_property
    def rows(self) -> list[slice]:
        """Where each level's nodes are."""
        counts = [int(parent.max()) + 1 for parent in self.parents] + [self.n_leaves]
        return [slice(*edges) for edges in pairwise(np.cumsum([0, *counts]).tolist())]

    @cached_property
    def summing(self) -> sparse.csr_array:
        """The matrix of ones that turns leaves into aggregates."""
        row = np.concatenate([parent + at.start for parent, at in zip(self.parents, self.rows)])
        col = np.tile(np.arange(self.n_leaves), len(self.parents))
        shape = self.n_aggregates, self.n_leaves
        return sparse.csr_array((np.ones(len(row)), (row, col)), shape)

    @cached_property
    def upwards(self) -> list[tuple[slice, Array, sparse.csr_array]]:
        """The rows, parents and summing matrix of each level of aggregates, finest first."""
        levels = [(at, parent, self.summing[at]) for at, parent in zip(self.rows, self.parents)]
        return sorted(levels, key=lambda level: level[2].shape[0])[::-1]

    def summed(self, leaves: Array) -> Array:
        """Return values for all nodes from those of the leaves."""
        return np.concatenate([self.summing @ leaves, leaves])

    def labels(self, repeats: int = 1) -> dict[Hashable, pd.Series]:
        """Return each node's keys, which are missing where they are summed over."""
        examples, columns = [first_rows(parent) for parent in self.parents], {}
        for key, values in self.keys.items():
            named = [
                leaf if key in keys else np.full_like(leaf, -1)
                for keys, leaf in zip(self.levels, examples)
            ]
            rows = np.concatenate([*named, np.arange(self.n_leaves)]).repeat(repeats)
            # Whole numbers need pandas' own types to stay whole beside a missing value.
            array = pd.array(values.to_numpy()) if values.dtype.kind in "iub" else values.array
            columns[key] = pd.Series(array.take(rows, allow_fill=True))
        return columns

    def row_of(self, keys: Mapping[Hashable, object]) -> int:
        """Return the row of the node that has these keys."""
        labels = pd.DataFrame(self.labels())
        for named, rows in zip(self.levels, self.rows):
            if set(named) == set(keys):
                own = labels.iloc[rows]
                for key, value in keys.items():
                    own = own[own[key] == value]
                if len(own):
                    return int(own.index[0])
        raise ValueError(f"the hierarchy has no node {dict(keys)}; its levels are {self.levels}")

    def title(self, row: int) -> str:
        """Return the keys of a node, as text."""
        keys = [column[row] for column in self.labels().values()]
        return ", ".join(str(key) for key in keys if not pd.isna(key)) or "Total"

    def find(self, keys: Keys) -> Array:
        """Return the positions of some leaves."""
        named = self.levels[-1]
        own, wanted = (pd.MultiIndex.from_arrays([k[n] for n in named]) for k in (self.keys, keys))
        if ((found := own.get_indexer(wanted)) < 0).any():
            leaf = {key: keys[key][found < 0].tolist()[0] for key in named}
            raise ValueError(f"the hierarchy has no leaf {leaf}; fit it again to add one")
        return found
