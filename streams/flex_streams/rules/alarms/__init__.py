"""Anomalies. They read the evidence and the trust, and change neither."""
