"""The options of inspection and delivery."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from tribrach.lines.options.common import Files, JobOptions, MapOptions

ProductKind = Literal["dem", "dom", "dlg", "cloud", "model", "at"]


class InspectOptions(MapOptions):
    product: Path = Field(description="A DEM, DOM, line map, cloud, 3D model or triangulation, or a folder of them.")
    points: Path | None = Field(default=None, description="The surveyed check points.")
    picks: Path | None = Field(default=None, description="Where you read those points in the product, by their names.")
    distances: Path | None = Field(default=None, description="Taped distances: a table of from, to and distance.")
    reference: Path | None = Field(default=None, description="A better DEM or cloud to compare with.")
    gcp: Path | None = Field(
        default=None, description="The control that the product was made with, which cannot check it."
    )
    equal_accuracy: bool = Field(default=False, description="The check was no more accurate than the product.")
    kind: ProductKind | None = Field(default=None, description="The kind of product, where its name does not tell.")
    catalogue: Path | None = Field(default=None, description="A TOML file that adds or changes kinds of feature.")


class DeliverOptions(JobOptions):
    jobs: Files = Field(description="The output folders of the finished jobs of one project.")
    design: tuple[Path, ...] = Field(
        default=(), description="The technical design. May be repeated, like the next three."
    )
    certificates: tuple[Path, ...] = Field(default=(), description="The instruments' certificates.")
    textures: tuple[Path, ...] = Field(default=(), description="Texture photos of a plant, or their folder.")
    summary: tuple[Path, ...] = Field(default=(), description="The finished technical summary, in place of our draft.")
    title: str = Field(default="", description="The name of the project.")
