"""One file a use case. Each checks the caller's rights and owns its transaction."""
