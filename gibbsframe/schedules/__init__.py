"""The built-in schedules. Importing this package registers them, just as a plugin's would be."""

from gibbsframe.schedules import paper, random_scan, systematic  # noqa: F401
