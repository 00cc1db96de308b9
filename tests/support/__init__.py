"""Made-up data and helpers that several test modules share. No tests."""
