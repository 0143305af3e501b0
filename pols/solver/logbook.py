"""Where the steps of a trial stop for records, and what is noted there."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from pols.choices.metrics import DIVERGED
from pols.compilation.layout import padded


class Logbook(NamedTuple):
    """Curve j has item j, or row j, of each array. Its record 0 is the start."""

    stops: np.ndarray  # the step of each record, in rising order
    targets: np.ndarray
    largest_distances: np.ndarray  # beyond which a curve has diverged
    wanted: np.ndarray  # the number of records; a curve that diverges wants no more than it has
    taken: np.ndarray
    distances: np.ndarray  # ‖estimate − target‖² at each record
    measured: np.ndarray  # the number of records whose estimates are no longer needed
    estimates: np.ndarray  # those of the next records, as far as there is room

    @classmethod
    def of(cls, stops: Sequence[np.ndarray], targets: np.ndarray, room: int = 0) -> Self:
        """With room for so many estimates of each curve."""
        curves, n = targets.shape
        wanted = np.array([len(own) for own in stops])
        all_stops = np.zeros((curves, wanted.max()), np.int64)
        for row, own in zip(all_stops, stops, strict=True):
            row[: len(own)] = own
        return cls(
            stops=all_stops,
            targets=padded(targets),
            largest_distances=DIVERGED * np.square(targets).sum(axis=1),
            wanted=wanted,
            taken=np.ones(curves, np.int64),
            distances=np.empty(all_stops.shape),
            measured=np.zeros(curves, np.int64),
            estimates=np.empty((curves, room, n)),
        )

    @classmethod
    def without_records(cls, steps: int, n: int) -> Self:
        """For one curve of which only the end matters."""
        return cls.of([np.array([0, steps])], targets=np.zeros((1, n)))
