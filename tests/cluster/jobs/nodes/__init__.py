"""`make nodes`: the packaged release moves a slice of the shop on real nodes, judged from outside."""
