"""One reader and one writer for every table. docs/tables.md states their rules."""
