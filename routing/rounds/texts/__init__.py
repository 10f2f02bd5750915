"""Whether two short answers say the same, without a model."""
