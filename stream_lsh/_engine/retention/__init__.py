"""Retention: when documents expire, and how their space is freed.

Matching applies the time window itself, so expiry only frees space and can wait until it is sure.

Terms:
- horizon: the seq before which every document has expired.
- watermark: the event time that the stream has surely reached.
- hold: a reader's request that expiry wait for its backlog.
- sweep: deleting the rows behind the horizon.

clock.py moves the horizon, and expiry.py does all that touches SQL.
"""
