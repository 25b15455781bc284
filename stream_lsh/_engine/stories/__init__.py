"""An editor's questions: which stories spread, who was first, and who copies whom.

A *story* is a cluster of two or more live documents. Its *first* document is the earliest by its own time, and its
*founder* the first to arrive, whose seq numbers the cluster. A *span* is the stretch of time that ends at the latest
document. A *pickup* is a document in a story that another outlet published first.

Judging does nothing for these views. A reader's `Follower` copies a few columns of every document into a
`DocumentTable` in memory, and `ranking` and `outlets` compute from that. Start at `views.py`.
"""
