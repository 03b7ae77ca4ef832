"""The rules of an import: what a source's records change in a trial, and what is refused."""
