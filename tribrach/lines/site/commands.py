"""The site commands. Their lines are named and not imported, so that help is instant."""

from tribrach.lines.line import Line

SITE_LINES: dict[str, Line] = {}
