"""An exact CAWS pick in under a microsecond. docs/method.md explains how."""
