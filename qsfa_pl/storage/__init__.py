"""Model files; see docs/reference/formats.md."""
