"""Whom to pay next. A policy is one file here and one line in `registry`."""
