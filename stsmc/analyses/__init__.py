"""Work that takes many fits: batches, comparisons, periodic models and aggregation."""
