"""The timing diagram, `plots.sequence`.

A sequence or a program becomes a tree of `blocks`, of which `folding` picks the parts to show.
`written` and `played` turn those into a `scene`, and `drawing` puts it on a `time_scale`.
"""
