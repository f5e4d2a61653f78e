"""The plant line: terrestrial laser scans to a registered cloud and a model."""

from tribrach.lines.options.plant import PlantOptions, RegisterOptions
from tribrach.lines.plant.line import run_plant, run_register

__all__ = ["PlantOptions", "RegisterOptions", "run_plant", "run_register"]
