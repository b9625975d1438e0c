"""Behind `mortmon forecast` and `mortmon backtest`: their options and tables."""
