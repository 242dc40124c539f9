"""Speed benchmarks and long statistical studies. Run each from the checkout as `python -m benchmarks.NAME`."""
