"""What every layer uses: checks, settings, the machine's limits, safe files and pickles."""
