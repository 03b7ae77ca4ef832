"""Data from an EDC: uploads, mappings and REDCap."""

from app.services.imports.redcap_connectors import RedcapConnector, connector_status, sync_error

# All that the other packages of services may use.
__all__ = ["RedcapConnector", "connector_status", "sync_error"]
