"""The labelled levels of a random term."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from xhhh4.data.schema import as_text


@dataclass(frozen=True, eq=False)
class Levels:
    """Some combinations of labels. Without any dim, it is a single level."""

    #: By dim.
    labels: dict[str, pd.Index] = field(default_factory=dict)
    #: On (dim, level): the position of each level's label.
    codes: np.ndarray = field(default_factory=lambda: np.empty((0, 1), dtype=np.int64))

    @classmethod
    def along(cls, dim: str, labels: Any, chosen: np.ndarray | None = None) -> "Levels":
        """One level for each label, or for those of a mask."""
        codes = np.arange(len(labels)) if chosen is None else np.flatnonzero(chosen)
        return cls({dim: labels if isinstance(labels, pd.Index) else pd.Index(labels)}, codes[None])

    @property
    def size(self) -> int:
        return int(self.codes.shape[1])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels.values()))

    def crossed(self, inner: "Levels") -> "Levels":
        """Every level of `inner` within each of these."""
        codes = [np.repeat(self.codes, inner.size, axis=1), np.tile(inner.codes, self.size)]
        return Levels(self.labels | inner.labels, np.concatenate(codes))

    def positions_in(self, other: "Levels") -> np.ndarray:
        """Per level, the one of `other` that has the same labels, or -1."""
        if self.labels.keys() != other.labels.keys():
            return np.full(self.size, -1)
        theirs = dict(zip(other.labels, other.codes))
        own_key, their_key = np.zeros(self.size, np.int64), np.zeros(other.size, np.int64)
        for (dim, labels), codes in zip(self.labels.items(), self.codes):
            known = other.labels[dim]
            if not (labels is known or labels.equals(known)):
                position = {text: k for k, text in enumerate(as_text(known))}
                codes = np.array([position.get(text, len(known)) for text in as_text(labels)])[
                    codes
                ]
            own_key = own_key * (len(known) + 1) + codes
            their_key = their_key * (len(known) + 1) + theirs[dim]
        if np.array_equal(own_key, their_key):
            return np.arange(self.size)
        return pd.Index(their_key).get_indexer(pd.Index(own_key))

    def on_grid(self, values: np.ndarray, otherwise: float) -> np.ndarray:
        """Lay out a value per level on the dims."""
        grid = np.full(self.shape, otherwise)
        grid[tuple(self.codes)] = values
        return grid
