# The chart with its default values: kubectl apply --server-side -k config/install
# Name your image with `images` in an overlay. Before you delete this, apply ../cleanup and wait for its Job.
resources:
  - namespace.yaml
  - commgraph.yaml
