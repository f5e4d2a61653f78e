"""The options of site surveys."""
