# No mesh: anything that knows the traffic writes running totals into spec.edges.
apiVersion: commgraph.dev/v1alpha1
kind: CommGraph
metadata:
  name: shop
spec:
  namespaces: [shop]
  alpha: 5000
  edges:
    - {from: shop/deployment/frontend, to: shop/deployment/catalog, count: 120000}
    - {from: shop/deployment/cart, to: shop/pod/redis-0, count: 45000}
