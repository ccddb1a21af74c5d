"""The one runner of ``sweep``, ``estimate`` and ``worst_case``, on this machine or on a cluster."""
