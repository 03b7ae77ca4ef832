"""Use cases, in a package for each subject. Each checks the caller's rights and owns its transaction."""
