"""What is known about a block beside its image measurements."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from photogram.camera import PARAMETERS

if TYPE_CHECKING:
    from photogram.adjustment.terms import Term

_LENS = (0, len(PARAMETERS))


@dataclass(frozen=True)
class Prior:
    """Direct observations of some photos, points or cameras. A deviation of infinity observes nothing."""

    index: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    value: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    deviation: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: np.ndarray) -> "Prior":
        return Prior(self.index[rows], self.value[rows], self.deviation[rows])

    @classmethod
    def joined(cls, parts: "list[Prior]") -> "Prior":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in [cls(), *parts]), strict=True)))


@dataclass(frozen=True)
class Priors:
    points: Prior = field(default_factory=Prior)
    centres: Prior = field(default_factory=Prior)
    attitudes: Prior = field(default_factory=lambda: Prior(value=np.zeros((0, 3, 3))))
    """`camera_from_world` matrices, with deviations in radians about the camera's axes."""
    lenses: Prior = field(default_factory=lambda: Prior(value=np.zeros(_LENS), deviation=np.zeros(_LENS)))
    """Camera parameters. One with a deviation of zero is held, as is a camera that is not listed."""
    shift_centres: bool = False
    """Solve for one offset of all the observed centres, as between GNSS and the control's datum."""
    terms: "tuple[Term, ...]" = ()
    """Observations of the poses that have unknowns of their own."""
    readout_deviation: float = 0.0
    """In seconds about zero, for a block with a rolling shutter. Zero holds the readout as it is."""
