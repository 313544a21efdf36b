"""The choices that `auto` makes."""
