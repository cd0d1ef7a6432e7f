"""What every other folder may use: errors, checks, limits, the state's layout, small algebra."""
