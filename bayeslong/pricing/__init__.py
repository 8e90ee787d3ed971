"""From a posterior to prices: calibration and valuation, within each draw and on all draws pooled.

A call of `price` passes through these modules in turn.

- `run` is the entry, and `job` checks and names the arguments.
- `trades` turns each instrument, at each maturity, into a claim.
- `valid_draws` groups the trades by the draws whose survival curves last long enough for them.
- `valuation` fixes the strikes, and applies a principle to any distribution of mortality.
- `chunk_tasks` prices the separate draws, as tasks that can run on other processes.
- `results` prices the pooled draws and their `subsamples`, and makes rows with a
  `monte_carlo_error` and `flags`.
- `assembly` makes the rows into `prices`, which `storage` lays out in a file.
- `comparison` holds the results of several models, and `sweep_result` those of a sweep.
- `presentation` turns them into tables of text, LaTeX and charts.

Most other modules make one of the result's tables.
"""
