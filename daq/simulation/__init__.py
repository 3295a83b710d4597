"""A station without hardware: simulated instruments with a world behind them."""
