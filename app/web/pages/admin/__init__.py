"""Users, keys, REDCap links, webhooks and the accounts log."""
