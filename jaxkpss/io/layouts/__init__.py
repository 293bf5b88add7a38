"""Kinds of layout, one a module. Each guess adds a notice that names the option against it."""
