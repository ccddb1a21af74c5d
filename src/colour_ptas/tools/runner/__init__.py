"""The one runner of ``sweep``, ``compare``, ``estimate`` and ``worst_case``, here or on a cluster."""
