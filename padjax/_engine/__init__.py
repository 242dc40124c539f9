"""Pure JAX. It sees only arrays, and returns a status where others would raise."""
