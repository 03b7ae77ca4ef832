"""What several built-in designs share. The family that plug-ins start from is `app.core.interval_design`."""
