"""Claims that have faced their rivals. docs/findings.md states the rule."""
