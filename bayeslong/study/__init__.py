"""From a TOML study file, through a run, to a folder of outputs.

`reading` turns the file into the values that the Python interface uses. `running` is the `run`
command, and `backtesting` the `backtest` command. `inspection` is the `data` command.
"""
