"""Configs: YAML text, checked against the schema and resolved into curves."""
