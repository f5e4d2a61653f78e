"""The site commands. Their lines are named and not imported, so that help is instant."""

from tribrach.lines.line import Line
from tribrach.lines.options import site

SITE_LINES: dict[str, Line] = {
    f"site {name}": Line(options, argument, f"site.{name}.run_{name}", summary)
    for name, options, argument, summary in (
        ("route", site.RouteOptions, "route", "Stakes, sections, earthwork and sheets of a route."),
        ("pipes", site.PipesOptions, "points", "Tables, checks and a map of buried pipes."),
        ("grid", site.GridOptions, "design", "Stake out a building grid, correct it and accept it."),
        ("deformation", site.DeformationOptions, "epochs", "Find the points that moved between epochs."),
        ("soundings", site.SoundingsOptions, "soundings", "Reduce soundings, check them and contour the bed."),
        ("layout", site.LayoutOptions, "design", "Lay out the lines of an exploration grid."),
        ("exploration", site.ExplorationOptions, "points", "Tables and drawings of exploration sections."),
        ("boundary", site.BoundaryOptions, "points", "Sides, area and checks of a mine's boundary."),
        ("underground", site.UndergroundOptions, "book", "Shaft connections, tunnel traverses and breakthrough."),
    )
}
