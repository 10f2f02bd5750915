"""Settings, and connecting to Temporal."""
