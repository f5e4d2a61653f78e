"""Bundle adjustment, and the tying of a block to the ground."""

from photogram.adjustment.bundle import Adjustment, Prior, Priors, adjust

__all__ = ["Adjustment", "Prior", "Priors", "adjust"]
