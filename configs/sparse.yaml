# yaml-language-server: $schema=schema.json
# A sparse matrix on the sparse kernel. The file has no b, so `rhs` generates one.
data: {A: sparse.mtx, sparse: true}
rhs: inconsistent
p: 0.9
q: 0.9
iterations: 2e5
curves:
  - {alpha: 0.01, theory: true}
  - {alpha: auto, average: true}
  - {alpha: auto, average: true, method: skip, sampling: norm}
