"""Behind `mortmon forecast` and `mortmon backtest`: their input, options and tables."""
