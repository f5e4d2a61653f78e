"""The browser workbench: a local server over one job's folder. It holds no algorithms."""
