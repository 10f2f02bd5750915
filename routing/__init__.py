"""Pure routing: executor choice, reputation and the scoring of verification rounds."""
